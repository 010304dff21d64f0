import { Postgres } from '../../test/support/postgres';
import { withCleanUp } from '../../test/support/resources';
import { compareFile } from '../sealed/file';
import { comparePages } from '../sealed/page';
import { compareRates } from '../sealed/rates';

/** Sealed values beside Vault, a page of rows both ways, and a file beside the bare cipher. */
export default async function sealed(mariadb, options) {
  const has = (part) => options.part.includes(part);
  const databases = [];
  if (options.database.includes('mariadb'))
    databases.push(['MariaDB', { dialect: 'mysql', port: mariadb.port }]);
  if (options.database.includes('postgres') && (has('service') || has('page'))) {
    const { port } = await Postgres.create({
      shared_buffers: `${options.bufferPool}B`,
      max_wal_size: '2GB',
    });
    databases.push(['PostgreSQL', { dialect: 'postgres', port }]);
  }
  if (has('service') || has('local'))
    await withCleanUp(() => compareRates(has('service') ? databases : [], options));
  if (has('page')) await comparePages(databases);
  if (has('file')) await compareFile(options);
}

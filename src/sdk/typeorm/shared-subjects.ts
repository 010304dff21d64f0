import { resolve } from 'node:path';
import type { DataSource, EntityMetadata } from 'typeorm';
import { warn } from './errors';
import { encryptedEntitiesOf, fieldsOf } from './model/fields-of';
import { dataSourceOf, dialectOf } from './model/orm';
import { joinSubject } from './model/subject';
import { type Attachment, attachments } from './rows/attachments';

/** Two tables whose rows get the same default subjects, although nobody has asked for that. */
interface Clash {
  /** What those subjects start with, such as `customer/`. */
  start: string;
  other: Attachment;
  message: string;
}

export function warnOfSharedSubjects(own: Attachment): void {
  const clashes = new Map(clashesOf(own).map((clash) => [clash.start, clash]));
  for (const { message } of clashes.values()) warn('FIELDKEY_SHARED_SUBJECT', message);
}

/** Throws if a shred of this subject would also destroy an unrelated row's values. */
export async function refuseSharedSubject(own: Attachment, subject: string): Promise<void> {
  for (const { start, other, message } of clashesOf(own))
    if (subject.startsWith(start) && (await seeSameKeys(own, other, subject)))
      throw new Error(`Nothing was erased. ${message}`);
}

/** Clients of different services or namespaces share nothing. When in doubt, they do. */
async function seeSameKeys(own: Attachment, other: Attachment, subject: string): Promise<boolean> {
  if (own.cipher.client === other.cipher.client) return true;
  const firstKey = async ({ cipher: { client, call } }: Attachment) =>
    (await client.subjectKeys({ subject, limit: 1 }, call)).items[0]?.cipherId;
  const ours = await firstKey(own);
  return ours === (await firstKey(other).catch(() => ours));
}

function clashesOf(own: Attachment): Clash[] {
  const { scope } = own.cipher;
  // Data sources that were given the same scope are meant to share.
  const others = attachments().filter(({ dataSource, cipher }) =>
    scope === undefined ? cipher.scope === undefined : dataSource === own.dataSource,
  );
  const ours = defaultPrefixesOf(own.dataSource);
  return others.flatMap((other) =>
    defaultPrefixesOf(other.dataSource).flatMap((theirs) =>
      ours
        .filter(({ prefix }) => prefix === theirs.prefix)
        .filter(({ entity }) => !isSameTable(entity, theirs.entity))
        .map(({ prefix, entity }) => {
          const start = joinSubject(scope, prefix, ['']);
          const declare = `declare whose values they are, as in @Encrypted({ subject: { prefix, column } })`;
          const cure =
            other.dataSource === own.dataSource
              ? `A scope cannot tell them apart within one data source, so ${declare}`
              : `Give each data source a scope of its own, as in encryptFields(dataSource, client, { scope }), or ${declare}`;
          const message = `${describe(entity)} and ${describe(theirs.entity)} share the default subject ${start}<id>, so erasing a row of one would destroy that row of the other. ${cure}. Then run backfill()`;
          return { start, other, message };
        }),
    ),
  );
}

function defaultPrefixesOf(dataSource: DataSource) {
  return encryptedEntitiesOf(dataSource).flatMap((entity) => {
    const fields = fieldsOf(entity).filter(({ options }) => !options.subject);
    const prefixes = new Set(fields.map(({ defaultPrefix }) => defaultPrefix));
    return [...prefixes].map((prefix) => ({ prefix, entity }));
  });
}

function pathOf(entity: EntityMetadata): string[] {
  const source = dataSourceOf(entity);
  const { database, schema, tableName } = source.driver.parseTableName(entity);
  const file = dialectOf(source) === 'sqlite' && source.driver.database;
  const isFile = file && file !== ':memory:';
  return [isFile ? resolve(file) : database, schema, tableName].filter(
    (part) => !!part,
  ) as string[];
}

const describe = (entity: EntityMetadata) => `${entity.name} (${pathOf(entity).join('.')})`;

function isSameTable(one: EntityMetadata, other: EntityMetadata): boolean {
  const [first, second] = [dataSourceOf(one), dataSourceOf(other)];
  const server = serverOf(first);
  const isSameServer = first === second || (server !== undefined && server === serverOf(second));
  return isSameServer && pathOf(one).join('\0') === pathOf(other).join('\0');
}

interface Address {
  url?: string;
  host?: string;
  port?: number;
  socketPath?: string;
  replication?: { master: Address };
}

/** Undefined for a database in memory, which no other data source can reach. */
function serverOf(source: DataSource): string | undefined {
  const dialect = dialectOf(source);
  if (dialect === 'sqlite')
    return (source.driver.database || ':memory:') === ':memory:' ? undefined : 'files';
  const options = source.options as Address;
  const { url = '', ...given } = options.replication?.master ?? options;
  const parsed = URL.canParse(url) ? new URL(url) : undefined;
  const host = parsed?.hostname || given.host || given.socketPath || url || 'localhost';
  const port = parsed?.port || given.port || (dialect === 'mysql' ? 3306 : 5432);
  return `${host.replace(/^127\.0\.0\.1$/, 'localhost')}:${port}`;
}

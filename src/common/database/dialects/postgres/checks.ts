import { OperatorError } from '../../../base/errors';
import type { Database } from '../../database';
import type { PostgresLocation } from './url';

interface Server {
  fsync: string;
  fullPageWrites: string;
  synchronousCommit: string;
  standbyNames: string;
  standbys: number;
  unloggedTables: number;
}

// Any role may count the rows of pg_stat_replication. A base backup is among them while it runs.
const DURABILITY = `SELECT current_setting('fsync') AS fsync,
  current_setting('full_page_writes') AS fullPageWrites,
  current_setting('synchronous_commit') AS synchronousCommit,
  current_setting('synchronous_standby_names') AS standbyNames,
  (SELECT COUNT(*) FROM pg_stat_replication WHERE application_name <> 'pg_basebackup') AS standbys,
  (SELECT COUNT(*) FROM pg_class WHERE relpersistence = 'u' AND pg_table_is_visible(oid)) AS unloggedTables`;

export async function checkDurability(
  database: Database,
  { hosts }: PostgresLocation,
): Promise<string[]> {
  const [server] = await database.query<[Server]>(DURABILITY);
  const { synchronousCommit } = server;
  const namesStandbys = server.standbyNames !== '';
  const risks: [boolean, string][] = [
    [
      server.fsync !== 'on',
      'the server does not flush its files, so a power cut can lose acknowledged writes; set fsync=on',
    ],
    [
      synchronousCommit === 'off',
      'the server does not flush on commit, so a crash can lose acknowledged writes; set synchronous_commit=on',
    ],
    [
      server.fullPageWrites !== 'on',
      'the server cannot repair a half-written page, so a power cut can lose acknowledged writes unless its storage prevents that; set full_page_writes=on',
    ],
    [
      server.unloggedTables > 0,
      'the database has unlogged tables, which a crash empties; run ALTER TABLE ... SET LOGGED on each',
    ],
    [
      !namesStandbys && (server.standbys > 0 || hosts.length > 1),
      'replication is asynchronous, so a failover can lose acknowledged writes; set synchronous_standby_names',
    ],
    [
      namesStandbys && ['local', 'remote_write'].includes(synchronousCommit),
      'a commit does not wait until a standby has flushed it, so a failover can lose acknowledged writes; set synchronous_commit=on',
    ],
  ];
  return risks.filter(([applies]) => applies).map(([, warning]) => warning);
}

/** In another encoding, one caller's text could fail the commit that it shares with others. */
export async function checkEncoding(database: Database): Promise<void> {
  const [{ encoding }] = await database.query<[{ encoding: string }]>(
    "SELECT current_setting('server_encoding') AS encoding",
  );
  // SQL_ASCII stores the bytes that it is given.
  if (encoding !== 'UTF8' && encoding !== 'SQL_ASCII')
    throw new OperatorError(
      `${database.description} has the encoding ${encoding}, which cannot hold every text; create it with ENCODING 'UTF8'`,
    );
}

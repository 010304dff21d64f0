import type { Database } from '../../database';

type Query = (sql: string) => Promise<unknown[]>;

// Leaves out NO_BACKSLASH_ESCAPES, under which the driver's escaping would not hold.
// For a long IN list the server would trust its statistics, and scan a table that has outgrown them.
const SESSION_SETTINGS = `SET NAMES utf8mb4 COLLATE utf8mb4_bin;
  SET SESSION sql_mode = 'STRICT_ALL_TABLES,NO_ENGINE_SUBSTITUTION', autocommit = 1, foreign_key_checks = 1;
  SET SESSION eq_range_index_dive_limit = 0 /*M! , in_predicate_conversion_threshold = 10000 */;
  SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED`;

// These ask with SHOW, which ignores the names that a server does not know.
const IS_GALERA = "SHOW VARIABLES WHERE Variable_name = 'wsrep_on' AND Value = 'ON'";
const HAS_SEVERAL_PRIMARIES = `SHOW VARIABLES
  WHERE Variable_name = 'group_replication_single_primary_mode' AND Value = 'OFF'`;
const IS_CUT_OFF = `SHOW GLOBAL STATUS WHERE Variable_name IN ('wsrep_ready', 'wsrep_cluster_status')
  AND Value NOT IN ('ON', 'Primary')`;
const IS_READ_ONLY = `SHOW VARIABLES WHERE Value <> 'OFF'
  AND Variable_name IN ('read_only', 'innodb_read_only', 'tx_read_only', 'transaction_read_only')`;
const DURABILITY = `SHOW VARIABLES WHERE Variable_name IN
  ('innodb_flush_log_at_trx_commit', 'log_bin', 'sync_binlog', 'binlog_format')`;

/** Sets what our SQL relies on, whatever the server's defaults are. */
export async function configureSession(query: Query): Promise<{ isGalera: boolean }> {
  await query(SESSION_SETTINGS);
  const isGalera = (await query(IS_GALERA)).length > 0;
  // These make a node catch up before it reads or updates. Other servers may reject them.
  if (isGalera) await query('SET SESSION wsrep_sync_wait = 3');
  else if ((await query(HAS_SEVERAL_PRIMARIES)).length > 0)
    await query("SET SESSION group_replication_consistency = 'BEFORE'");
  return { isGalera };
}

/** Errors do not show this: a demoted server still reads, and a cut-off node reports lock timeouts. */
export async function serverStatus(query: Query, isGalera: boolean) {
  if (isGalera && (await query(IS_CUT_OFF)).length > 0) return 'cut off';
  return (await query(IS_READ_ONLY)).length > 0 ? 'read-only' : 'writable';
}

/** Throws if the server's binary log refuses our writes. */
export async function checkDurability(database: Database): Promise<string[]> {
  const rows = await database.query<{ Variable_name: string; Value: string }[]>(DURABILITY);
  const server = Object.fromEntries(rows.map((row) => [row.Variable_name, row.Value]));
  const flush = server.innodb_flush_log_at_trx_commit;
  const hasBinlog = server.log_bin === 'ON';
  // Tried, not assumed, since the server may leave this database out of its log.
  if (hasBinlog && server.binlog_format === 'STATEMENT')
    await database.query("DELETE FROM migrations WHERE name = ''");
  const warnings = [];
  if (flush !== '1' && flush !== '3')
    warnings.push(
      'the server does not flush on commit, so a crash can lose acknowledged writes; set innodb_flush_log_at_trx_commit=1',
    );
  // Recovery rolls back what the binary log lacks, unless MariaDB's 3 has flushed the commit itself.
  if (hasBinlog && server.sync_binlog !== '1' && flush !== '3')
    warnings.push(
      'the server does not flush its binary log on commit, so a power cut can lose acknowledged writes; set sync_binlog=1',
    );
  return warnings;
}

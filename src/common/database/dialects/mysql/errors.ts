import { errorCodeOf } from '../../../base/errors';
import { type Advice, DatabaseError, type FailureKind } from '../../database-error';

const KIND_BY_MYSQL_NUMBER: Record<number, FailureKind> = {
  1062: 'duplicate',
  1216: 'foreign_key', // these two stand for the next, for an account with few grants
  1217: 'foreign_key',
  1451: 'foreign_key',
  1452: 'foreign_key',
  1205: 'contention',
  1213: 'contention', // a deadlock, or on Galera a conflict found at COMMIT
  3101: 'contention', // a conflict in Group Replication
  1047: 'connection', // a Galera node that is not part of a working cluster
  1053: 'connection', // shutting down
  1180: 'connection', // an error during COMMIT
  1036: 'connection', // read-only tables
  1290: 'connection', // read_only or super_read_only
  1792: 'connection', // transaction_read_only
  1836: 'connection', // read-only mode
  1874: 'connection', // innodb_read_only
  1927: 'connection', // killed, on MariaDB
  3032: 'connection', // offline_mode
  3100: 'connection', // a member that has left its replication group
  3169: 'connection', // killed, on MySQL
  3796: 'connection', // a member that is still joining its replication group
  3799: 'connection', // a member that is leaving it
  4031: 'connection', // idle for too long, on MySQL
};

const ADVICE: Advice = [
  [/ACCESS_DENIED|HOST_NOT_PRIVILEGED/, "check the account's name, password and grants"],
  [/MUST_CHANGE_PASSWORD|ACCOUNT_.*LOCKED/, 'unlock the account, or renew its expired password'],
  [
    /PLUGIN_IS_NOT_LOADED|NOT_SUPPORTED_AUTH|AUTH_SWITCH/,
    'check that the account exists for this host, and give it caching_sha2_password on MySQL, or mysql_native_password on MariaDB',
  ],
  [/BAD_DB/, 'create the database first'],
  [
    /SSL|TLS|CERT|SECURE_TRANSPORT/,
    "check the URL's ssl options and the server's certificate; one that MySQL made itself needs ssl-ca=FILE&ssl-mode=VERIFY_CA",
  ],
  [/BINLOG_.*STMT/, 'set binlog_format=ROW on the server'],
  [
    /OPTION_PREVENTS|READ_?ONLY/,
    'the server is read-only, so point the URL at the one that takes writes',
  ],
  [/OFFLINE_MODE/, 'the server is in offline mode, as after leaving its group, so name another'],
  [
    /NOT_PRIMARY|UNKNOWN_COM/,
    "the node is outside its cluster's primary component, so name the other nodes in the URL",
  ],
  [/CON_COUNT|TOO_MANY_USER_CONN|USER_LIMIT/, "raise the server's or the account's limits"],
  [/PACKET_TOO_LARGE/, 'set max_allowed_packet to 16M or more on the server'],
  [/DISK_FULL|FILE_FULL/, "make room on the server's disk"],
  [/LOCK_WAIT|DEADLOCK/, 'another session is holding locks, so let it finish'],
  [
    /^ER_(?!SERVER_|NET_|CONNECTION_)/,
    'the server refused a statement, so look that code up in its manual',
  ],
];

export function fromMysqlError(error: unknown): DatabaseError {
  if (error instanceof DatabaseError) return error;
  const { errno = 0, sqlState } = error as { errno?: number; sqlState?: string };
  // The server itself reports a broken connection in SQL's class 08.
  const isBroken = !sqlState || sqlState.startsWith('08');
  const kind = isBroken ? 'connection' : (KIND_BY_MYSQL_NUMBER[errno] ?? 'refused');
  return new DatabaseError(kind, errorCodeOf(error), ADVICE);
}

/** A failure after which another host is tried. */
export function connectionError(code: string): DatabaseError {
  return new DatabaseError('connection', code, ADVICE);
}

import type BetterSqlite3 from 'better-sqlite3';
import { createRequire } from 'node:module';

export type SqliteConnection = BetterSqlite3.Database;

// No one version runs everywhere: 13 crashes on Node 20, and 12 aborts in the garbage collector
// when built for Node 24.19 or later (nodejs/node#65446).
const name = parseInt(process.versions.node) >= 22 ? 'better-sqlite3-13' : 'better-sqlite3';

export const Sqlite = createRequire(__filename)(name) as typeof BetterSqlite3;

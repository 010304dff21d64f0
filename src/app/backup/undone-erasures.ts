import { existsSync } from 'node:fs';
import { revivedKeysSql } from '../../cipher/keys/key-repository';
import { openSqlite } from '../../common/database/sqlite-driver';
import type { StoreFiles } from './backup-archive';

export interface UndoneErasures {
  keys: number;
  users: number;
}

const REVIVED = revivedKeysSql('main', 'present');

const keyOf = (column: string) => `unhex(${column}, '-')`;

/** What `present` has erased and `staged` would bring back; undefined if `present` cannot be read. */
export function countUndoneErasures(
  staged: StoreFiles,
  present: Required<StoreFiles>,
): UndoneErasures | undefined {
  if (!existsSync(present.keys)) return undefined;
  const database = openSqlite(staged.keys);
  const attach = (path: string, name: string) => database.prepare(`ATTACH ? AS ${name}`).run(path);
  const count = (from: string) =>
    database
      .prepare(`WITH revived AS (${REVIVED}) SELECT COUNT(*) FROM ${from}`)
      .pluck()
      .get({ now: Date.now() }) as number;
  try {
    attach(present.keys, 'present');
    const keys = count('revived');
    if (!staged.users || !existsSync(present.users)) return { keys, users: 0 };
    attach(staged.users, 'staged_users');
    attach(present.users, 'present_users');
    // The keys of a user who is still there were replaced, not erased.
    const owners = `staged_users.identities WHERE ${keyOf('name_cipher_id')} IN revived`;
    const users = count(`${owners} AND user_id NOT IN (SELECT id FROM present_users.accounts)`);
    const idcards = count(`staged_users.identities WHERE ${keyOf('idcard_cipher_id')} IN revived`);
    return { keys: keys - count(owners) - idcards, users };
  } catch {
    // A damaged store is what a restore is for.
    return undefined;
  } finally {
    database.close();
  }
}

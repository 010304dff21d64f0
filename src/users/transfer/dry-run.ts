import { randomBytes } from 'node:crypto';
import type { UsersDatabase } from '../../common/database/database';
import { openSqlite } from '../../common/database/sqlite-driver';
import { keyedHash } from '../../crypto/keyed-hash';
import { findStored, hasSameMasks } from './stored-users';
import type { RowStatus, UserDestination } from './user-import';
import type { UserRow } from './user-row';

/** Says what an import would do. It compares masks only, as decrypting would write audit entries. */
export class DryRun implements UserDestination {
  // An unnamed database spills to a file that vanishes with it, which keeps memory flat.
  private readonly seen = openSqlite('').exec(
    'CREATE TABLE seen (username BLOB PRIMARY KEY, identity BLOB) WITHOUT ROWID; BEGIN',
  );
  private readonly find = this.seen
    .prepare<[Buffer], Buffer>('SELECT identity FROM seen WHERE username = ?')
    .pluck();
  private readonly remember = this.seen.prepare('INSERT INTO seen VALUES (?, ?)');
  private readonly hashKey = randomBytes(32);

  constructor(private readonly database: UsersDatabase | undefined) {}

  async add(rows: UserRow[]): Promise<RowStatus[]> {
    const stored = this.database ? await findStored(this.database, rows) : [];
    return rows.map((row, at) => {
      const identity = stored[at];
      if (identity !== undefined) return hasSameMasks(row, identity) ? 'same' : 'different';
      const [username, values] = [this.hash(row.key), this.hash(row.name, row.idcard)];
      const earlier = this.find.get(username);
      if (earlier) return earlier.equals(values) ? 'same' : 'different';
      this.remember.run(username, values);
      return 'new';
    });
  }

  private hash(...parts: string[]): Buffer {
    return keyedHash(this.hashKey, parts).subarray(0, 16);
  }
}

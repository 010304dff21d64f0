import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Database } from './database';
import { ignoreDuplicate } from './database-error';

const HEARTBEAT_MS = 1000;
const ABANDONED_AFTER_MS = 15_000;

/**
 * Runs `work` on one instance at a time. The lock is a row, because GET_LOCK holds on one Galera
 * node only. Its holder increments a heartbeat, so a dead holder shows without comparing clocks.
 */
export async function withMigrationLock<Result>(
  database: Database,
  work: () => Promise<Result>,
): Promise<Result> {
  const holder = randomUUID();
  const execute = (sql: string) => database.query(sql, [holder]);
  await acquire(database, holder);
  const heartbeat = setInterval(() => {
    execute('UPDATE migration_lock SET beat = beat + 1 WHERE holder = ?').catch(() => undefined);
  }, HEARTBEAT_MS);
  try {
    return await work();
  } finally {
    clearInterval(heartbeat);
    await execute('DELETE FROM migration_lock WHERE holder = ?');
  }
}

async function acquire(database: Database, holder: string): Promise<void> {
  // Despite IF NOT EXISTS, a database may refuse one of two instances that create it at once.
  await database
    .query(
      'CREATE TABLE IF NOT EXISTS migration_lock (id INT NOT NULL PRIMARY KEY, holder CHAR(36) NOT NULL, beat INT NOT NULL)',
    )
    .catch(ignoreDuplicate);
  let seen = { holder: '', beat: 0, at: 0 };
  for (;;) {
    const [lock] = await database.query<{ holder: string; beat: number }[]>(
      'SELECT holder, beat FROM migration_lock',
    );
    if (lock?.holder === holder) return;
    if (!lock) {
      await database
        .query('INSERT INTO migration_lock VALUES (1, ?, 0)', [holder])
        .catch(ignoreDuplicate);
      continue;
    }
    if (lock.holder !== seen.holder || lock.beat !== seen.beat) {
      seen = { ...lock, at: performance.now() };
    } else if (performance.now() - seen.at > ABANDONED_AFTER_MS) {
      const sql = 'DELETE FROM migration_lock WHERE holder = ? AND beat = ?';
      await database.query(sql, [lock.holder, lock.beat]);
    }
    await sleep(100);
  }
}

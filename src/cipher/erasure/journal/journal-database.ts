import { createHash } from 'node:crypto';
import type { EntityManager } from 'typeorm';
import { OperatorError } from '../../../common/base/errors';
import type { Database } from '../../../common/database/database';
import { ignoreDuplicate } from '../../../common/database/database-error';
import { hasTable, migrate } from '../../../common/database/migrate';
import type { Logger } from '../../../common/observability/logger';
import { type FileState, JournalStorage } from './journal-storage';

/** Keeps each statement far below a server's limit. */
const CHUNK_BYTES = 256 * 1024;

/** A table that gives each store away, under whatever address it is reached. */
const STORE_BY_TABLE = { keyring_keys: 'key', identities: 'users' };

/**
 * A journal in a database of its own. `journal_chunks` has a row for each append to a file, and
 * `journal_files` each file's size and stamp. The stamp is a running hash of the chunks.
 */
export class JournalDatabase extends JournalStorage {
  readonly advice = 'check its server and FIELDKEY_ERASURE_JOURNAL';
  readonly description: string;
  private opening?: Promise<void>;

  /** It opens the database at the first use. */
  constructor(
    private readonly database: Database,
    private readonly logger: Logger,
  ) {
    super();
    this.description = database.description;
  }

  create(): Promise<void> {
    return this.open();
  }

  async readId(): Promise<string | undefined> {
    const [row] = await this.select<{ journalId: string }>(
      'SELECT journal_id AS journalId FROM journal_identity',
    );
    return row?.journalId;
  }

  async createId(id: string): Promise<void> {
    await this.write((manager) =>
      manager.query('INSERT INTO journal_identity (id, journal_id) VALUES (1, ?)', [id]),
    ).catch(ignoreDuplicate);
  }

  async replaceId(id: string): Promise<void> {
    await this.write((manager) =>
      manager.query('UPDATE journal_identity SET journal_id = ?', [id]),
    );
  }

  async stamps({ findsEdits } = { findsEdits: false }): Promise<Map<string, string>> {
    const rows = await this.select<{ file: string; stamp: string }>(
      'SELECT file, stamp FROM journal_files',
    );
    const stamps = new Map<string, string>();
    // Sorted here, since a server's order follows its collation.
    for (const { file, stamp } of rows.sort((a, b) => (a.file < b.file ? -1 : 1))) {
      const found = findsEdits ? (await this.chunksOf(file))?.reduce(nextStamp, '') : stamp;
      if (found !== undefined) stamps.set(file, found);
    }
    return stamps;
  }

  async sizeOf(file: string): Promise<number | undefined> {
    const sql = 'SELECT size FROM journal_files WHERE file = ?';
    return (await this.select<{ size: number }>(sql, [file]))[0]?.size;
  }

  async read(file: string): Promise<Buffer> {
    return Buffer.concat((await this.chunksOf(file)) ?? []);
  }

  /** Two appends at one place cannot both commit: their first chunks have the same key. */
  append(file: string, size: number, bytes: Buffer): Promise<FileState> {
    return this.write(async (manager) => {
      const [before] = await manager.query<FileState[]>(
        'SELECT size, stamp FROM journal_files WHERE file = ?',
        [file],
      );
      if ((before?.size ?? 0) !== size)
        throw Object.assign(new Error('The file has changed'), { code: 'FILE_CHANGED' });
      const after = { size: size + bytes.length, stamp: before?.stamp ?? '' };
      for (let at = 0; at < bytes.length; at += CHUNK_BYTES) {
        const chunk = bytes.subarray(at, at + CHUNK_BYTES);
        const sql = 'INSERT INTO journal_chunks (file, starts_at, bytes) VALUES (?, ?, ?)';
        await manager.query(sql, [file, size + at, chunk]);
        after.stamp = nextStamp(after.stamp, chunk);
      }
      await manager.query(
        before
          ? 'UPDATE journal_files SET size = ?, stamp = ? WHERE file = ?'
          : 'INSERT INTO journal_files (size, stamp, file) VALUES (?, ?, ?)',
        [after.size, after.stamp, file],
      );
      return after;
    });
  }

  remove(file: string): Promise<void> {
    return this.write(async (manager) => {
      for (const table of ['journal_files', 'journal_chunks'])
        await manager.query(`DELETE FROM ${table} WHERE file = ?`, [file]);
    });
  }

  async close(): Promise<void> {
    await this.opening?.catch(() => undefined);
    if (this.database.isInitialized) await this.database.destroy();
  }

  /** Undefined if there is no such file. */
  private async chunksOf(file: string): Promise<Buffer[] | undefined> {
    const rows = await this.select<{ bytes: Buffer | null }>(
      `SELECT c.bytes FROM journal_files f LEFT JOIN journal_chunks c ON c.file = f.file
        WHERE f.file = ? ORDER BY c.starts_at`,
      [file],
    );
    return rows.length > 0 ? rows.flatMap(({ bytes }) => (bytes ? [bytes] : [])) : undefined;
  }

  /** A replica that is behind would hide erasures. */
  private async select<Row>(sql: string, values?: unknown[]): Promise<Row[]> {
    await this.open();
    return this.database.onPrimary((manager) => manager.query<Row[]>(sql, values));
  }

  private async write<Result>(work: (manager: EntityManager) => Promise<Result>): Promise<Result> {
    await this.open();
    return this.database.atomically(work);
  }

  private open(): Promise<void> {
    return (this.opening ??= this.connect().catch((error: unknown) => {
      this.opening = undefined;
      throw error;
    }));
  }

  private async connect(): Promise<void> {
    const { database, description } = this;
    if (!database.isInitialized) await database.initialize();
    for (const [table, store] of Object.entries(STORE_BY_TABLE))
      if (await hasTable(database, table)) throw inStore(description, store);
    await migrate(database);
    for (const warning of await database.durabilityWarnings())
      this.logger.warn({ database: description }, warning);
  }
}

export function inStore(description: string, store: string): OperatorError {
  return new OperatorError(
    `the erasure journal cannot be in ${description}, which is a ${store} database: its restore would take the journal back too; give the journal a database of its own, best on another server`,
  );
}

function nextStamp(stamp: string, chunk: Buffer): string {
  return createHash('sha256').update(stamp).update(chunk).digest('hex');
}

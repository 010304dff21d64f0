import { Injectable } from '@nestjs/common';
import { type EntityManager, In } from 'typeorm';
import {
  forceIndex,
  forUpdate,
  type Insert,
  KeysDatabase,
  oneOf,
  placeholders,
  type SqlValue,
} from '../../common/database/database';
import { FIRST_IMPORTED_ID, firstIdAt, timeOfId } from '../../crypto/cipher-id';
import { Scheme } from '../../crypto/record-key';
import { type KeyRow, type KeyState, type LiveKey, liveRow, type WrappedKey } from './key-row';
import { RecordKeyRow } from './record-key.entity';
import { isNotHeldSql, selectionSql, type SubjectSelection } from './subject-key';

// A waiting key is stored with `destroyed_at` set, so that older releases refuse it too, and with
// another subject and expiry, so that they find it by neither. On SQLite the number 1 takes no room,
// so the row keeps its size: a row that grows may move, and leave a copy of its key behind.
const WAITING = 1;
const EXPIRY_SHIFT = 10 ** 14;
const NO_SUBJECT = Buffer.alloc(16);

const TABLE = 'record_keys';
const COLUMNS = [
  'id',
  'namespace',
  'scheme',
  'wrapping_key_id',
  'wrapped_key',
  'subject_hash',
  'expires_at',
];

const byId = (manager: EntityManager) => `${TABLE} ${forceIndex(manager)}`;
const bySubject = (manager: EntityManager) =>
  `${TABLE} ${forceIndex(manager, 'record_keys_by_subject')}`;

export type KeyLookup = (id: Buffer) => KeyRow | undefined;

export interface StateChange {
  id: Buffer;
  namespace: string;
  /** Undefined where the store has no such row. */
  from: KeyState | undefined;
  to: KeyState;
  subjectHash: Buffer | null;
}

interface RemainingKeys {
  state: 'live' | 'waiting';
  total: number;
  dueAt: number | null;
}

/** The ids that are live in one attached SQLite file and erased in another. It takes `:now`. */
export function revivedKeysSql(liveIn: string, erasedIn: string): string {
  return `SELECT id FROM ${liveIn}.${TABLE} AS live JOIN ${erasedIn}.${TABLE} AS gone USING (id)
    WHERE gone.destroyed_at IS NOT NULL AND live.destroyed_at IS NULL
      AND COALESCE(live.expires_at > :now, TRUE)`;
}

/**
 * All SQL on `record_keys`. It is mostly plain, as building entities would cost more than the
 * cryptography. A `lock` method keeps its rows as they are until the transaction commits.
 */
@Injectable()
export class KeyRepository {
  constructor(private readonly database: KeysDatabase) {}

  find(ids: Buffer[], manager = this.database.manager): Promise<KeyLookup> {
    return selectByIds(manager, ids, '');
  }

  lock(manager: EntityManager, ids: Buffer[]): Promise<KeyLookup> {
    return selectByIds(manager, ids, forUpdate(manager));
  }

  lockOfSubjects(
    manager: EntityManager,
    subjects: SubjectSelection,
    limit?: number,
  ): Promise<LiveKey[]> {
    const [condition, values] = selectionSql(subjects);
    const end = `${limit === undefined ? '' : `LIMIT ${limit}`} ${forUpdate(manager)}`;
    return select(manager, `${condition} ${end}`, values, bySubject(manager));
  }

  /** Whether they have a live or a waiting key. */
  async hasAnyOf(manager: EntityManager, subjects: SubjectSelection): Promise<boolean> {
    const [condition, values] = selectionSql(subjects);
    const sql = `SELECT id FROM ${TABLE} WHERE ${condition}
      UNION ALL SELECT id FROM waiting_keys WHERE ${condition} AND has_key = 1 LIMIT 1`;
    return (await manager.query<unknown[]>(sql, [...values, ...values])).length > 0;
  }

  /** The live subject keys of these subjects, in all categories, oldest first. */
  async subjectKeysOf(manager: EntityManager, hashes: Buffer[]): Promise<LiveKey[]> {
    const condition = `subject_hash IN (${placeholders(hashes.length)}) AND scheme = ?`;
    const values = [...hashes, Scheme.subject];
    const rows = await select<LiveKey>(manager, condition, values, bySubject(manager));
    return rows.sort((a, b) => a.id.compare(b.id));
  }

  /** The ids of each subject's live and waiting keys. */
  async idsOfSubjects(hashes: Buffer[]): Promise<(subjectHash: Buffer) => Buffer[]> {
    const isListed = `subject_hash IN (${placeholders(hashes.length)})`;
    const sql = `SELECT id, subject_hash AS subjectHash FROM ${TABLE} WHERE ${isListed}
      UNION SELECT id, subject_hash FROM waiting_keys WHERE ${isListed} AND has_key = 1`;
    const read = (manager: EntityManager) =>
      manager.query<{ id: Buffer; subjectHash: Buffer }[]>(sql, [...hashes, ...hashes]);
    const ids = new Map(hashes.map((hash) => [hash.toString('latin1'), [] as Buffer[]]));
    for (const { id, subjectHash } of hashes.length > 0
      ? await this.database.withoutDeadline(read)
      : [])
      ids.get(subjectHash.toString('latin1'))?.push(id);
    return (hash) => ids.get(hash.toString('latin1')) ?? [];
  }

  unexpiredOfSubject(
    manager: EntityManager,
    subjectHash: Buffer,
    { after, limit, now }: { after: Buffer; limit: number; now: number },
  ): Promise<LiveKey[]> {
    const condition = 'subject_hash = ? AND id > ? AND (expires_at IS NULL OR expires_at > ?)';
    return select(manager, `${condition} ORDER BY id LIMIT ${limit}`, [subjectHash, after, now]);
  }

  /** In one statement, so that a key that changes state is not missed. An expired key waits too. */
  countOfSubject(manager: EntityManager, hash: Buffer, now: number): Promise<RemainingKeys[]> {
    return manager.query(
      `SELECT state, COUNT(*) AS total, MAX(due_at) AS dueAt FROM (
        SELECT CASE WHEN expires_at <= ? THEN 'waiting' ELSE 'live' END AS state, expires_at AS due_at
        FROM ${TABLE} WHERE subject_hash = ?
        UNION ALL SELECT 'waiting', MIN(destroy_at)
        FROM waiting_keys WHERE subject_hash = ? AND has_key = 1 GROUP BY id
      ) remaining GROUP BY state`,
      [now, hash, hash],
    );
  }

  /**
   * Live keys that expire within the span, and are not held. Unless it starts at 0, they were also
   * made within it.
   */
  expiring({ from, to }: { from: number; to: number }, limit: number): Promise<LiveKey[]> {
    const made = from === 0 ? [] : [firstIdAt(from), firstIdAt(to)];
    const wasMade = from === 0 ? '' : 'AND SUBSTR(id, 1, 6) BETWEEN ? AND ?';
    const condition = `expires_at BETWEEN ? AND ? ${wasMade} AND ${isNotHeldSql(TABLE)}
      ORDER BY expires_at LIMIT ${limit}`;
    return select(this.database.manager, condition, [from, to, ...made]);
  }

  page(after: Buffer, limit: number): Promise<KeyRow[]> {
    return select(this.database.manager, `id > ? ORDER BY id LIMIT ${limit}`, [after]);
  }

  pageUnder(wrappingKeyId: Buffer, after: Buffer, limit: number): Promise<WrappedKey[]> {
    const condition = `wrapping_key_id = ? AND id > ? ORDER BY id LIMIT ${limit}`;
    return select(this.database.manager, condition, [wrappingKeyId, after]);
  }

  between(first: Buffer, last: Buffer): Promise<KeyRow[]> {
    return select(this.database.manager, 'id BETWEEN ? AND ? ORDER BY id', [first, last]);
  }

  /** When the newest key was made, imported ones aside. */
  async newestTime(): Promise<number | undefined> {
    const newest = 'id < ? ORDER BY id DESC LIMIT 1';
    const [row] = await select(this.database.manager, newest, [FIRST_IMPORTED_ID]);
    return row && timeOfId(row.id);
  }

  countUnder(wrappingKeyId: Buffer): Promise<number> {
    return this.database.withoutDeadline((manager) =>
      manager.countBy(RecordKeyRow, { wrappingKeyId }),
    );
  }

  hasAnyIn(namespace: string): Promise<boolean> {
    return this.database.withoutDeadline((manager) =>
      manager.existsBy(RecordKeyRow, { namespace }),
    );
  }

  /** For SharedCommit, which stores new keys together with their audit entries. */
  insertOf(keys: LiveKey[]): Insert {
    const rows = keys.map((key) => [
      key.id,
      key.namespace,
      key.scheme,
      key.wrappingKeyId,
      key.wrappedKey,
      key.subjectHash,
      key.expiresAt,
    ]);
    return { table: TABLE, columns: COLUMNS, rows };
  }

  /** For a locked row whose key, scheme or expiry is corrected. Its state stays. */
  async replace(manager: EntityManager, row: WrappedKey): Promise<void> {
    const { id, scheme, wrappingKeyId, wrappedKey, state } = row;
    const expiresAt = row.expiresAt && row.expiresAt + (state === 'waiting' ? EXPIRY_SHIFT : 0);
    await manager.update(RecordKeyRow, { id }, { scheme, wrappingKeyId, wrappedKey, expiresAt });
  }

  /** Takes no lock. A row that was destroyed or replaced since it was read is left as it is. */
  async rewrap(wrappingKeyId: Buffer, rows: { read: WrappedKey; wrappedKey: Buffer }[]) {
    const cases = rows.map((_, at) => `WHEN :id${at} THEN :key${at}`).join(' ');
    const values = rows.flatMap(({ read, wrappedKey }, at): [string, Buffer][] => [
      [`id${at}`, read.id],
      [`key${at}`, wrappedKey],
    ]);
    const update = this.database
      .createQueryBuilder()
      .update(RecordKeyRow, {
        wrappingKeyId,
        wrappedKey: () => `CASE id ${cases} ELSE wrapped_key END`,
      })
      .where({
        id: In(rows.map(({ read }) => read.id)),
        wrappedKey: In(rows.map(({ read }) => read.wrappedKey)),
      })
      .setParameters(Object.fromEntries(values));
    return (await this.database.retry(() => update.execute())).affected ?? 0;
  }

  /** For locked rows. Only KeyTransitions calls it, which checks and records each change. */
  async saveStates(manager: EntityManager, changes: StateChange[]): Promise<void> {
    const update = async (rows: StateChange[], columns: string, values: SqlValue[]) => {
      const ids = rows.map(({ id }) => id);
      const sql = `UPDATE ${byId(manager)} SET ${columns} WHERE id IN (${placeholders(ids.length)})`;
      if (ids.length > 0) await manager.query(sql, [...values, ...ids]);
    };
    const becoming = (state: KeyState) => changes.filter(({ from, to }) => from && to === state);
    const now = Date.now();
    await update(
      becoming('destroyed'),
      `destroyed_at = ?, scheme = NULL, wrapping_key_id = NULL, wrapped_key = NULL,
        subject_hash = NULL, expires_at = NULL`,
      [now],
    );
    await update(
      becoming('waiting'),
      `destroyed_at = ${WAITING}, expires_at = expires_at + ${EXPIRY_SHIFT},
        subject_hash = CASE WHEN subject_hash IS NULL THEN subject_hash ELSE ? END`,
      [NO_SUBJECT],
    );
    const revived = becoming('live');
    await update(
      revived,
      `destroyed_at = NULL, expires_at = expires_at - ${EXPIRY_SHIFT},
        subject_hash = CASE id ${'WHEN ? THEN ? '.repeat(revived.length)} ELSE subject_hash END`,
      revived.flatMap(({ id, subjectHash }) => [id, subjectHash]),
    );
    const rows = changes.filter(({ from }) => !from).map((row) => [row.id, row.namespace, now]);
    const columns = ['id', 'namespace', 'destroyed_at'];
    if (rows.length > 0)
      await this.database.insert(manager, [{ table: TABLE, columns, rows, skipsDuplicates: true }]);
  }
}

async function selectByIds(manager: EntityManager, ids: Buffer[], end: string): Promise<KeyLookup> {
  if (ids.length === 0) return lookupOf([]);
  const [isListed, values] = oneOf(manager, ids);
  return lookupOf(await select(manager, `id ${isListed} ${end}`, values, byId(manager)));
}

export function lookupOf(rows: KeyRow[]): KeyLookup {
  const found = new Map(rows.map((row) => [row.id.toString('latin1'), row]));
  return (id) => found.get(id.toString('latin1'));
}

type StoredRow = Omit<LiveKey, 'state'> & { destroyedAt: number | null };

async function select<Row extends KeyRow = KeyRow>(
  manager: EntityManager,
  condition: string,
  values: SqlValue[],
  table = TABLE,
): Promise<Row[]> {
  const rows = await manager.query<StoredRow[]>(
    `SELECT id, namespace, scheme, wrapping_key_id AS wrappingKeyId, wrapped_key AS wrappedKey,
      subject_hash AS subjectHash, expires_at AS expiresAt, destroyed_at AS destroyedAt
    FROM ${table} WHERE ${condition}`,
    values,
  );
  return rows.map(decode) as Row[];
}

function decode(row: StoredRow): KeyRow {
  const { id, namespace, scheme, wrappingKeyId, wrappedKey, destroyedAt } = row;
  if (destroyedAt === null) return liveRow(row, scheme, wrappingKeyId, wrappedKey);
  if (destroyedAt !== WAITING) return { state: 'destroyed', id, namespace };
  const expiresAt = row.expiresAt && row.expiresAt - EXPIRY_SHIFT;
  return { state: 'waiting', id, namespace, scheme, wrappingKeyId, wrappedKey, expiresAt };
}

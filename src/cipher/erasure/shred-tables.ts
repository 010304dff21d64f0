import type { EntityManager } from 'typeorm';
import {
  forUpdate,
  type Insert,
  placeholders,
  type SqlValue,
} from '../../common/database/database';
import { isNotHeldSql, selectionSql, type SubjectSelection } from '../keys/subject-key';
import { idsOf, type OpenShred, type Undo } from './erasure';
import type { UndoneShred, WaitingShred } from './erasure.entities';

// The rows that go with a key's state, in plain SQL: one request may shred a million keys.

const SHRED_COLUMNS = [
  'id',
  'destroy_at',
  'namespace',
  'subject_hash',
  'client',
  'request_id',
  'shredded_at',
];

const SELECT_WAITING = `SELECT id, destroy_at AS destroyAt, namespace, subject_hash AS subjectHash,
  client, request_id AS requestId, shredded_at AS shreddedAt, first_destroy_at AS firstDestroyAt,
  has_key AS hasKey FROM waiting_keys`;

export function lockWaiting(manager: EntityManager, ids: Buffer[]): Promise<WaitingShred[]> {
  return lockByIds(manager, SELECT_WAITING, ids);
}

export function lockUndone(manager: EntityManager, ids: Buffer[]): Promise<UndoneShred[]> {
  return lockByIds(manager, 'SELECT id, destroy_at AS destroyAt FROM undone_shreds', ids);
}

export function lockWaitingOfSubjects(
  manager: EntityManager,
  subjects: SubjectSelection,
  after: Buffer,
  limit: number,
): Promise<WaitingShred[]> {
  const page = `AND id > ? ORDER BY id LIMIT ${limit} ${forUpdate(manager)}`;
  const [condition, values] = selectionSql(subjects);
  return manager.query(`${SELECT_WAITING} WHERE ${condition} AND has_key = 1 ${page}`, [
    ...values,
    after,
  ]);
}

/** Windows that end within the span, of keys that no hold and no shred from before it keeps waiting. */
export function endingWindows(
  manager: EntityManager,
  { from, to }: { from: number; to: number },
  exceptNamespaces: string[],
  limit: number,
): Promise<WaitingShred[]> {
  const except = ['', ...exceptNamespaces];
  return manager.query(
    `${SELECT_WAITING} WHERE destroy_at BETWEEN ? AND ?
      AND namespace NOT IN (${placeholders(except.length)})
      AND ${isNotHeldSql('waiting_keys')}
      AND NOT EXISTS (
        SELECT 1 FROM waiting_keys older WHERE older.id = waiting_keys.id AND older.shredded_at < ?
      ) LIMIT ${limit}`,
    [from, to, ...except, from],
  );
}

export async function deleteWaiting(manager: EntityManager, keys: { id: Buffer }[]): Promise<void> {
  const sql = `DELETE FROM waiting_keys WHERE id IN (${placeholders(keys.length)})`;
  if (keys.length > 0) await manager.query(sql, idsOf(keys));
}

/** Notes that this store has applied these open shreds. */
export async function markApplied(manager: EntityManager, shreds: OpenShred[]): Promise<void> {
  const sql = `INSERT INTO applied_shreds (nonce) VALUES ${shreds.map(() => '(?)').join(',')}`;
  const nonces = shreds.map(({ nonce }) => nonce);
  if (nonces.length > 0) await manager.query(sql, nonces);
}

export function insertsOf(waiting: WaitingShred[], ended: WaitingShred[], undos: Undo[]): Insert[] {
  const inserts: Insert[] = [
    {
      table: 'waiting_keys',
      columns: [...SHRED_COLUMNS, 'first_destroy_at', 'has_key'],
      rows: waiting.map((shred) => [...valuesOf(shred), shred.firstDestroyAt, shred.hasKey]),
    },
    {
      table: 'ended_shreds',
      columns: SHRED_COLUMNS,
      rows: ended.map(valuesOf),
      skipsDuplicates: true,
    },
    {
      table: 'undone_shreds',
      columns: ['id', 'destroy_at'],
      rows: undos.map(({ id, destroyAt }) => [id, destroyAt]),
      skipsDuplicates: true,
    },
  ];
  return inserts.filter(({ rows }) => rows.length > 0);
}

function valuesOf(shred: WaitingShred): SqlValue[] {
  const { id, destroyAt, namespace, subjectHash, client, requestId, shreddedAt } = shred;
  return [id, destroyAt, namespace, subjectHash, client, requestId, shreddedAt];
}

async function lockByIds<Row>(manager: EntityManager, select: string, ids: Buffer[]) {
  const sql = `${select} WHERE id IN (${placeholders(ids.length)}) ${forUpdate(manager)}`;
  return ids.length > 0 ? manager.query<Row[]>(sql, ids) : [];
}

import { Injectable } from '@nestjs/common';
import { type EntityManager, In } from 'typeorm';
import { type Insert, KeysDatabase } from '../../../common/database/database';
import { idsOf, type RestrictionChange } from '../erasure';
import { lockSubjects } from './holds';
import { LiftedRestriction, Restriction } from './restriction.entities';

const COLUMNS = {
  id: 'id',
  kind: 'kind',
  namespace: 'namespace',
  subjectHash: 'subject_hash',
  client: 'client',
  requestId: 'request_id',
  placedAt: 'placed_at',
  reason: 'reason',
  category: 'category',
  categoryTag: 'category_tag',
  destroyAt: 'destroy_at',
} satisfies Record<keyof Restriction, string>;

const PROPERTIES = Object.keys(COLUMNS) as (keyof Restriction)[];

export function closingNamespaces(names: string[]): Insert {
  const rows = [...new Set(names)].map((name) => [name]);
  return { table: 'closing_namespaces', columns: ['name'], rows, skipsDuplicates: true };
}

/** Stores holds and closures, and their ends. Changes may come in any order, and more than once. */
@Injectable()
export class RestrictionStore {
  constructor(private readonly database: KeysDatabase) {}

  async save(manager: EntityManager, changes: RestrictionChange[]): Promise<void> {
    if (changes.length === 0) return;
    await lockSubjects(
      manager,
      changes.map(({ subjectHash }) => subjectHash),
    );
    const lifts = idsOf(changes.filter(({ kind }) => kind === 'lift'));
    const placed = changes.filter((change) => change.kind !== 'lift');
    const closures = placed.filter(({ kind }) => kind === 'closure');
    const inserts: Insert[] = [
      { table: 'lifted_restrictions', columns: ['id'], rows: lifts.map((id) => [id]) },
      {
        table: 'restrictions',
        columns: Object.values(COLUMNS),
        rows: placed.map((row) => PROPERTIES.map((name) => row[name])),
      },
      closingNamespaces(closures.map(({ namespace }) => namespace)),
    ];
    await this.database.insert(
      manager,
      inserts.flatMap((insert) =>
        insert.rows.length > 0 ? { ...insert, skipsDuplicates: true } : [],
      ),
    );
    const lifted = await manager.findBy(LiftedRestriction, { id: In(idsOf(changes)) });
    if (lifted.length > 0) await manager.delete(Restriction, { id: In(idsOf(lifted)) });
  }
}

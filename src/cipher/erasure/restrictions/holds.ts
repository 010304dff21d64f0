import type { EntityManager } from 'typeorm';
import { Problem } from '../../../common/base/errors';
import { insertOrAdd, placeholders } from '../../../common/database/database';
import { isOfCategory } from '../../keys/subject-key';
import type { Restriction } from './restriction.entities';

type Hold = Pick<Restriction, 'subjectHash' | 'categoryTag' | 'placedAt'>;

/** The legal holds on some subjects. */
export class Holds {
  private readonly bySubject = new Map<string, Hold[]>();

  constructor(holds: Hold[] = []) {
    for (const hold of holds)
      this.bySubject.set(hold.subjectHash.toString('latin1'), [...this.on(hold.subjectHash), hold]);
  }

  static async read(manager: EntityManager, hashes: (Buffer | null)[]): Promise<Holds> {
    const subjects = hashes.filter((hash) => hash !== null);
    const sql = `SELECT subject_hash AS subjectHash, category_tag AS categoryTag, placed_at AS placedAt
      FROM restrictions WHERE subject_hash IN (${placeholders(subjects.length)}) AND kind = 'hold'`;
    return new Holds(subjects.length > 0 ? await manager.query<Hold[]>(sql, subjects) : []);
  }

  /** No hold on these subjects is then placed until the transaction has ended. */
  static async lock(manager: EntityManager, hashes: (Buffer | null)[]): Promise<Holds> {
    await lockSubjects(manager, hashes);
    return Holds.read(manager, hashes);
  }

  on(subjectHash: Buffer | null): Hold[] {
    return (subjectHash && this.bySubject.get(subjectHash.toString('latin1'))) ?? [];
  }

  cover({ id, subjectHash }: { id: Buffer; subjectHash: Buffer | null }): boolean {
    return this.on(subjectHash).some(({ categoryTag }) => isOfCategory(id, categoryTag));
  }
}

/**
 * A write, and not just a lock: on Galera two transactions conflict only if they write the same row.
 * Take it after any locks on keys, so that no two transactions wait for each other.
 */
export function lockSubjects(manager: EntityManager, hashes: (Buffer | null)[]): Promise<void> {
  const ids = [...new Set(hashes.flatMap((hash) => hash?.[0] ?? []))].sort((a, b) => a - b);
  const insert = {
    table: 'subject_locks',
    columns: ['id', 'uses'],
    rows: ids.map((id) => [id, 1]),
  };
  return insertOrAdd(manager, insert, { key: ['id'], counter: 'uses' });
}

export function subjectHeld(field: string): Problem {
  const detail = `${field} is under a legal hold, so nothing was destroyed; POST /holds/search lists the holds`;
  return new Problem('subject_held', detail, { field });
}

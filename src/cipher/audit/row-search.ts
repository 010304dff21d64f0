import { Injectable } from '@nestjs/common';
import { In, type Repository, type SelectQueryBuilder } from 'typeorm';
import { KeysDatabase } from '../../common/database/database';
import { AuditEntry } from './audit.entities';
import { type Found, newestBefore, SCAN_WINDOW, type Search, startOf } from './search';

/** Rows to fetch for a condition that the database cannot apply. */
const ROWS_TO_TRY = 1000;

/** Searches the entries that format 1 stored. */
@Injectable()
export class RowSearch {
  constructor(private readonly database: KeysDatabase) {}

  async find(search: Search): Promise<Found> {
    // A store that began in format 2 has none.
    const any = await this.database.query<unknown[]>('SELECT seq FROM audit_entries LIMIT 1');
    if (any.length === 0) return { entries: [] };
    return this.database.slowRead((manager) =>
      this.findIn(manager.getRepository(AuditEntry), search),
    );
  }

  private async findIn(rows: Repository<AuditEntry>, search: Search): Promise<Found> {
    const { namespace, cipherIds, subjectHash, client, operations, accepts, limit } = search;
    // COALESCE keeps the planner off the namespace index when a narrower one applies.
    const column = (cipherIds ?? subjectHash) ? "COALESCE(entry.namespace, '')" : 'entry.namespace';
    const candidates = newestBefore(rows, search).andWhere(`${column} = :namespace`, {
      namespace,
    });
    if (cipherIds) candidates.andWhere({ cipherId: In(cipherIds) });
    if (subjectHash) candidates.andWhere({ subjectHash });
    const edge = (client ?? operations) && (await windowEdge(candidates.clone()));
    if (edge) candidates.andWhere('entry.occurredAt >= :edge', { edge });
    if (client) candidates.andWhere({ client });
    if (operations) candidates.andWhere({ operation: In(operations) });
    const take = Math.max(limit, accepts ? ROWS_TO_TRY : 0) + 1;
    const tried = await candidates.limit(take).getMany();
    return {
      entries: accepts ? tried.filter(accepts) : tried,
      stoppedAt: tried[take - 1] ?? (edge ? startOf(edge) : undefined),
    };
  }
}

async function windowEdge(candidates: SelectQueryBuilder<AuditEntry>): Promise<number | undefined> {
  const edge = candidates.select('entry.occurredAt', 'time').offset(SCAN_WINDOW).limit(1);
  return (await edge.getRawOne<{ time: number }>())?.time;
}

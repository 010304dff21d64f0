import { Injectable, type OnModuleDestroy } from '@nestjs/common';
import { USERS_NAMESPACE } from '../../../common/access/caller';
import { Problem } from '../../../common/base/errors';
import { KIB } from '../../../common/base/limits';
import { KeysDatabase } from '../../../common/database/database';
import { nextTurn } from '../../../common/scheduling/next-turn';
import { valueCountOf } from '../../audit/audit-event';
import type { AuditBlock, AuditEntry } from '../../audit/audit.entities';
import { type Use, visitSubjects } from '../../audit/block';
import { READING } from '../../audit/operation-groups';
import type { Position } from '../../audit/search';
import type { Period } from '../ranges';
import { HashSet } from './hash-set';

const FIRST_STEP = 32;
const LARGEST_STEP = 512;
const BYTES_PER_STEP = 512 * KIB;
const ENTRIES_PER_TURN = 2000;

/** What one client read in some period. */
export class Reads {
  readonly subjects = new HashSet();
  values = 0;
  leases = 0;
  withoutSubject = 0;
  /** Entries of any client that were passed on the way. */
  walked = 0;

  /** Leaves out of `subjects` those that `earlier` has. */
  constructor(private readonly earlier?: Reads) {}

  add({ values, isLease }: Read, bytes: Buffer | null, subjectAt: number | undefined): void {
    if (!bytes || subjectAt === undefined) return void (this.withoutSubject += values);
    this.values += values;
    if (isLease) this.leases++;
    if (!this.earlier?.subjects.has(bytes, subjectAt)) this.subjects.add(bytes, subjectAt);
  }
}

interface Read {
  values: number;
  isLease: boolean;
}

type Block = Position & Pick<AuditBlock, 'entryCount' | 'entries'> & { texts: string | null };

/** Walks the trail for one client's reads. No statement reads more than a few hundred rows. */
@Injectable()
export class ClientReads implements OnModuleDestroy {
  private isStopping = false;

  constructor(private readonly database: KeysDatabase) {}

  onModuleDestroy(): void {
    this.isStopping = true;
  }

  async addTo(reads: Reads, namespace: string, client: string, period: Period): Promise<void> {
    // The user service decrypts for its API clients, and names them as the actor.
    const actor = namespace === USERS_NAMESPACE ? `client:${client}` : undefined;
    const pick = (use: Use): Read | undefined =>
      (use.client === client || use.actor === actor) &&
      use.outcome === 'ok' &&
      READING.includes(use.operation)
        ? { values: valueCountOf(use), isLease: use.operation === 'lease' }
        : undefined;

    // The pattern only spares the transfer of blocks that cannot match, so it may match too much.
    const ifNamed = (column: string) => `CASE WHEN texts LIKE ? THEN ${column} END AS ${column}`;
    const columns = `entry_count AS entryCount, ${ifNamed('texts')}, ${ifNamed('entries')}`;
    const values = [`%${client}"%`, `%${client}"%`, namespace];
    let inThisTurn = 0;
    for await (const blocks of this.pagesOf<Block>('audit_blocks', columns, values, period))
      for (const { texts, entries, entryCount } of blocks) {
        reads.walked += entryCount;
        if (texts === null) continue;
        if ((inThisTurn += entryCount) > ENTRIES_PER_TURN) {
          await nextTurn();
          inThisTurn = entryCount;
        }
        visitSubjects({ texts, entries }, pick, (read, at) => reads.add(read, entries, at));
      }

    // Format 1 stored a row for each entry.
    const words = 'client, actor, operation, target, outcome, subject_hash AS subjectHash';
    for await (const rows of this.pagesOf<AuditEntry>('audit_entries', words, [namespace], period))
      for (const entry of rows) {
        reads.walked++;
        const read = pick(entry);
        if (read) reads.add(read, entry.subjectHash, 0);
      }
  }

  /** In the order of time. `values` ends with the namespace. The steps grow while rows are small. */
  private async *pagesOf<Row extends Position & { texts?: string | null }>(
    table: string,
    columns: string,
    values: string[],
    { from, to }: Period,
  ): AsyncGenerator<Row[]> {
    let last: Position | undefined = { occurredAt: from, chainId: Buffer.alloc(0), seq: 0 };
    for (let step = FIRST_STEP; last;) {
      if (this.isStopping) throw new Problem('unavailable', 'The service is stopping');
      const { occurredAt, chainId, seq }: Position = last;
      const rows: Row[] = await this.database.slowRead((manager) =>
        manager.query<Row[]>(
          `SELECT occurred_at AS occurredAt, chain_id AS chainId, seq, ${columns} FROM ${table}
          WHERE namespace = ? AND occurred_at >= ? AND occurred_at < ?
          AND (occurred_at > ? OR chain_id > ? OR (chain_id = ? AND seq > ?))
          ORDER BY occurred_at, chain_id, seq LIMIT ${step}`,
          [...values, occurredAt, to, occurredAt, chainId, chainId, seq],
        ),
      );
      await nextTurn();
      yield rows;
      last = rows[step - 1];
      const bytes = rows.reduce((sum, { texts }) => sum + (texts?.length ?? 0), 0);
      if (bytes > BYTES_PER_STEP) step = Math.max(step / 2, FIRST_STEP);
      else if (2 * bytes <= BYTES_PER_STEP) step = Math.min(2 * step, LARGEST_STEP);
    }
  }
}

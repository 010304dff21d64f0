import { type BeforeApplicationShutdown, Injectable } from '@nestjs/common';
import { Counter } from 'prom-client';
import type { EntityManager } from 'typeorm';
import { serviceOrigin } from '../../common/access/origin';
import { MIB } from '../../common/base/limits';
import { type Insert, KeysDatabase } from '../../common/database/database';
import { DatabaseError, isFailure } from '../../common/database/database-error';
import { Logger } from '../../common/observability/logger';
import { Metrics } from '../../common/observability/metrics';
import { Batcher, PIPELINED, type Size } from '../../common/scheduling/batcher';
import type { AuditEvent } from '../audit/audit-event';
import { insertsOfEntries } from '../audit/audit-rows';
import type { AuditEntry } from '../audit/audit.entities';
import { extendChain, formatHead, type Link, newChain } from '../audit/chain';
import { Keyring } from '../keyring/keyring';

/** Changes the store and says what it did. It may run twice; only one run is committed. */
type Change = (manager: EntityManager) => Promise<AuditEvent[]>;

interface Append {
  events: AuditEvent[];
  inserts: Insert[];
}

type Job = Append | { change: Change };

/** An entry and a key row, apart from the caller's own words. */
const FIXED_BYTES = 700;

/**
 * Writes this process's audit chain. Everything waiting goes into one transaction, rows together
 * with their audit entries, so nothing happens unrecorded.
 */
@Injectable()
export class SharedCommit implements BeforeApplicationShutdown {
  /** Tells background work how busy this process is. */
  committedEntries = 0;
  private head: Link = newChain();
  private loggedHead = this.head;
  private failing = false;

  private readonly failures = new Counter({
    name: 'fieldkey_commit_failures_total',
    help: 'Commits that the key database refused or did not confirm',
    registers: [this.metrics.registry],
  });

  private readonly batcher = new Batcher<Job, undefined>({
    run: (jobs) => this.runBatch(jobs),
    runsAlone: (job) => 'change' in job,
    ...PIPELINED,
    queueLimit: { items: 32_000, bytes: 32 * MIB },
  });

  constructor(
    private readonly database: KeysDatabase,
    private readonly keyring: Keyring,
    private readonly logger: Logger,
    private readonly metrics: Metrics,
  ) {
    metrics.watchQueue('commit', () => this.batcher.depth);
  }

  /** Resolves once the events, and the rows that go with them, are durable. */
  append(events: AuditEvent[], inserts: Insert[] = []): Promise<void> {
    if (events.length === 0) return Promise.resolve();
    return this.batcher.submit({ events, inserts }, sizeOf(events));
  }

  change(change: Change): Promise<void> {
    return this.batcher.submit({ change }, { items: 1, bytes: FIXED_BYTES });
  }

  /** Throws unless an entry can be written. One is kept only to mark the end of an outage. */
  async assertWritable(): Promise<void> {
    const events: AuditEvent[] = [
      { origin: serviceOrigin(null), operation: 'audit.probe', outcome: 'ok' },
    ];
    if (this.failing) return this.append(events);
    const entries = extendChain(this.keyring.auditKey, newChain(), events);
    const rollBack = new Error('The probe is not kept');
    await this.database
      .atomically(async (manager) => {
        await this.database.insert(manager, insertsOfEntries(entries));
        throw rollBack;
      })
      .catch((error: unknown) => {
        if (error !== rollBack) throw error;
      });
  }

  /** A head kept outside the database is what exposes a cut tail or a removed chain. */
  logHead(): void {
    if (this.head === this.loggedHead) return;
    this.loggedHead = this.head;
    this.logger.info({ auditHead: formatHead(this.head) }, 'audit chain head');
  }

  async beforeApplicationShutdown(): Promise<void> {
    await this.batcher.idle();
    this.logHead();
  }

  private async runBatch(jobs: Job[]): Promise<(undefined | Error)[]> {
    try {
      await this.commit(jobs);
      return jobs.map(() => undefined);
    } catch (error) {
      if (error instanceof DatabaseError && !isFailure(error, 'duplicate', 'foreign_key')) {
        this.abandonChain();
        throw error;
      }
      if (jobs.length === 1) return [error as Error];
      // Some job's rows were refused. Run apart, it cannot fail the others.
      const results = [];
      for (const job of jobs) results.push(...(await this.runBatch([job])));
      return results;
    }
  }

  private async commit(jobs: Job[]): Promise<void> {
    const [first] = jobs;
    const entries =
      first && 'change' in first
        ? await this.commitChange(first.change)
        : await this.commitAppends(jobs as Append[]);
    if (entries.length === 0) return;
    this.head = entries.at(-1) as Link;
    this.failing = false;
    this.committedEntries += entries.length;
    this.metrics.commitSize.observe(entries.length);
  }

  private async commitAppends(jobs: Append[]): Promise<AuditEntry[]> {
    // A block holds one namespace.
    const events = jobs.toSorted(byNamespace).flatMap((job) => job.events);
    const entries = extendChain(this.keyring.auditKey, this.head, events);
    await this.database.insertAtomically([...mergeInserts(jobs), ...insertsOfEntries(entries)]);
    return entries;
  }

  private commitChange(change: Change): Promise<AuditEntry[]> {
    return this.database.atomically(async (manager) => {
      const entries = extendChain(this.keyring.auditKey, this.head, await change(manager));
      await this.database.insert(manager, insertsOfEntries(entries));
      return entries;
    });
  }

  // The failed commit may have landed after all. Ending the chain here is right either way.
  private abandonChain(): void {
    this.failing = true;
    this.failures.inc();
    this.logHead();
    this.loggedHead = this.head = newChain();
  }
}

function byNamespace(a: Append, b: Append): number {
  const [first, second] = [
    a.events[0]?.origin.namespace ?? '',
    b.events[0]?.origin.namespace ?? '',
  ];
  return first < second ? -1 : Number(first > second);
}

function sizeOf(events: AuditEvent[]): Size {
  let characters = 0;
  for (const { actor = '', reason = '' } of events) characters += actor.length + reason.length;
  return { items: events.length, bytes: events.length * FIXED_BYTES + 3 * characters };
}

function mergeInserts(jobs: Append[]): Insert[] {
  const byTable = new Map<string, Insert>();
  for (const { inserts } of jobs)
    for (const insert of inserts) {
      const merged = byTable.get(insert.table);
      if (merged) merged.rows.push(...insert.rows);
      else byTable.set(insert.table, { ...insert, rows: [...insert.rows] });
    }
  return [...byTable.values()];
}

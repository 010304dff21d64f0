import { Injectable, Optional } from '@nestjs/common';
import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { Counter } from 'prom-client';
import type { EntityManager } from 'typeorm';
import { errorCodeOf, OperatorError, Problem } from '../../../common/base/errors';
import { Settings } from '../../../common/config/settings';
import { Logger } from '../../../common/observability/logger';
import { Metrics } from '../../../common/observability/metrics';
import { Keyring } from '../../keyring/keyring';
import type { Erasure } from '../erasure';
import { ErasureState, JournalCursor, THE_ROW } from '../erasure.entities';
import { TrustedClock } from '../trusted-clock';
import { journalStateOf } from './journal-identity';
import { dayOf, JournalLines } from './journal-line';
import { JournalStorage } from './journal-storage';

/** A file that has changed is checked whole, so none grows large. */
const ENTRIES_PER_FILE = 10_000;

/** Appends to files of this process's own, so that processes share a journal without a lock. */
@Injectable()
export class JournalWriter {
  private current = { file: '', entries: 0, size: 0 };
  private isWriting = false;
  private readonly failures: Counter;

  constructor(
    private readonly settings: Settings,
    private readonly keyring: Keyring,
    private readonly clock: TrustedClock,
    private readonly logger: Logger,
    { registry }: Metrics,
    /** Undefined if no journal is set. */
    @Optional() readonly storage?: JournalStorage,
  ) {
    this.failures = new Counter({
      name: 'fieldkey_journal_failures_total',
      help: 'Erasures refused because the journal could not be written',
      registers: [registry],
    });
  }

  /**
   * Call it last in the transaction that erases. The store then never has what the journal lacks,
   * and whatever the journal has beyond the store's cursor is applied later.
   */
  async append(manager: EntityManager, erasures: Erasure[]): Promise<void> {
    if (!this.storage || erasures.length === 0) return;
    const { journalId } = await manager.findOneByOrFail(ErasureState, THE_ROW);
    const cursor = await this.writeInTime(this.storage, journalId, erasures).catch(
      (error: unknown) => {
        this.failures.inc();
        this.logger.error({ code: errorCodeOf(error) }, 'the erasure journal cannot be written');
        throw new Problem('unavailable', 'The erasure journal cannot be written; retry shortly');
      },
    );
    await moveCursor(manager, cursor.entries - erasures.length, cursor);
  }

  /** For a command whose work must outlast a restore. */
  async assertSet(manager: EntityManager, otherwise: string): Promise<void> {
    if (!this.storage && (await journalStateOf(manager)).isKnown)
      throw new OperatorError(
        `this store has an erasure journal, and a restore would ${otherwise}; set FIELDKEY_ERASURE_JOURNAL as the service has it`,
      );
  }

  // Every other commit waits meanwhile, so a disk or a server that hangs is waited for once, and briefly.
  private async writeInTime(
    storage: JournalStorage,
    id: string | null,
    erasures: Erasure[],
  ): Promise<JournalCursor> {
    const timedOut = Object.assign(new Error('The journal does not answer'), { code: 'ETIMEDOUT' });
    if (this.isWriting) throw timedOut;
    this.isWriting = true;
    const written = this.write(storage, id, erasures).finally(() => (this.isWriting = false));
    const timer = new AbortController();
    const deadline = sleep(this.settings.databaseTimeoutMs / 2, undefined, timer);
    return Promise.race([written, deadline.then(() => Promise.reject(timedOut))]).finally(() =>
      timer.abort(),
    );
  }

  private async write(
    storage: JournalStorage,
    id: string | null,
    erasures: Erasure[],
  ): Promise<JournalCursor> {
    // Or a disk that is no longer mounted would take the lines to its empty mount point.
    if ((await storage.readId()) !== id)
      throw Object.assign(new Error('This is not the journal'), { code: 'NOT_THE_JOURNAL' });
    // Never an earlier day than the true one, or the file would be pruned too soon.
    const today = dayOf(this.clock.stamp().time);
    if (!(await this.canContinue(storage, today)))
      this.current = {
        file: `${today}-${randomBytes(8).toString('hex')}.jsonl`,
        entries: 0,
        size: 0,
      };
    const { file, entries, size } = this.current;
    const lines = new JournalLines(this.keyring.auditKey, file);
    const text = erasures.map((erasure, at) => lines.format(erasure, entries + at + 1)).join('');
    const { stamp, size: newSize } = await storage.append(file, size, Buffer.from(text));
    this.current = { file, entries: entries + erasures.length, size: newSize };
    return { file, entries: this.current.entries, stamp };
  }

  /** Not after a write that was torn, so that a torn line is always its file's last. */
  private async canContinue(storage: JournalStorage, today: string): Promise<boolean> {
    const { file, entries, size } = this.current;
    if (!file.startsWith(today) || entries >= ENTRIES_PER_FILE) return false;
    return (await storage.sizeOf(file).catch(() => undefined)) === size;
  }
}

/** Only from where it was seen, so that it never passes an entry whose transaction failed. */
export async function moveCursor(
  manager: EntityManager,
  from: number,
  to: JournalCursor,
): Promise<void> {
  if (from === 0)
    await manager.createQueryBuilder().insert().into(JournalCursor).values(to).orIgnore().execute();
  await manager.update(JournalCursor, { file: to.file, entries: from }, to);
}

import { Injectable, type OnApplicationBootstrap } from '@nestjs/common';
import { setTimeout as sleep } from 'node:timers/promises';
import type { ClientOrigin } from '../../../common/access/origin';
import { Problem } from '../../../common/base/errors';
import { MIB } from '../../../common/base/limits';
import { SECOND } from '../../../common/base/time';
import { KeysDatabase, placeholders } from '../../../common/database/database';
import { Batcher, PIPELINED } from '../../../common/scheduling/batcher';
import type { AuditEvent } from '../../audit/audit-event';
import { SharedCommit } from '../../commit/shared-commit';
import { KeyRepository } from '../../keys/key-repository';
import type { KeyAttributes } from '../../keys/key-row';
import { idsOf } from '../erasure';
import type { Step } from '../key-erasure';
import { eventsOf, KeyTransitions } from '../key-transitions';
import { closingNamespaces } from './restriction-store';

export const CLOSING_REFRESH_MS = SECOND;

/** For this long after it began to read them, an instance trusts that other namespaces close nobody. */
const TRUSTED_MS = 2.5 * SECOND;

const nameOf = (subjectHash: Buffer | null) => subjectHash?.toString('latin1') ?? '';

/** Refuses new values for closed subjects. A namespace that has never closed one costs no query. */
@Injectable()
export class ClosedSubjects implements OnApplicationBootstrap {
  /** The namespaces that close subjects, each with the time since which this process has known that. */
  private knownSince = new Map<string, number>();
  private readAt = -Infinity;

  private readonly sharedRead = new Batcher<Buffer[], Set<string>>({
    run: async (requests) => {
      const hashes = requests.flat();
      const sql = `SELECT subject_hash AS subjectHash FROM restrictions
        WHERE subject_hash IN (${placeholders(hashes.length)}) AND kind = 'closure'`;
      const rows = await this.database.onPrimary((manager) =>
        manager.query<{ subjectHash: Buffer }[]>(sql, hashes),
      );
      const closed = new Set(rows.map(({ subjectHash }) => nameOf(subjectHash)));
      return requests.map(() => closed);
    },
    ...PIPELINED,
    queueLimit: { items: 32_000, bytes: MIB },
  });

  constructor(
    private readonly database: KeysDatabase,
    private readonly keys: KeyRepository,
    private readonly commit: SharedCommit,
    private readonly transitions: KeyTransitions,
  ) {}

  /** A store that cannot be written must still open, and every write then checks for itself. */
  onApplicationBootstrap(): Promise<void> {
    return this.refresh().catch(() => undefined);
  }

  async refresh(): Promise<void> {
    const startedAt = performance.now();
    const rows = await this.database.onPrimary((manager) =>
      manager.query<{ name: string }[]>('SELECT name FROM closing_namespaces'),
    );
    const since = (name: string) => this.knownSince.get(name) ?? performance.now();
    this.knownSince = new Map(rows.map(({ name }) => [name, since(name)]));
    this.readAt = startedAt;
  }

  /** Resolves once every instance checks the namespace's writes. Only the first call has to wait. */
  async announce(namespace: string): Promise<void> {
    if (!this.knownSince.has(namespace))
      await this.database.insertAtomically([closingNamespaces([namespace])]);
    const wait =
      (this.knownSince.get(namespace) ?? performance.now()) + TRUSTED_MS - performance.now();
    if (wait > 0) await sleep(wait);
  }

  /**
   * Runs `store`, which commits new keys and returns them, unless a subject is closed. A closing shred
   * looks for keys after its closure is committed, and this looks for closures after the keys are.
   * So one of the two sees the other.
   */
  async whileOpen(
    call: Pick<AuditEvent, 'operation'> & { origin: ClientOrigin },
    items: { subjectHash: Buffer | null }[],
    fieldOf: (index: number) => string,
    store: () => Promise<KeyAttributes[]>,
  ): Promise<void> {
    const { origin } = call;
    let closed = await this.closedAmong(origin.namespace, items);
    if (!closed) {
      const made = await store();
      closed = await this.closedAmong(origin.namespace, items);
      if (!closed) return;
      await this.discard(origin, made, closed);
    }
    const at = items.findIndex(({ subjectHash }) => closed.has(nameOf(subjectHash)));
    const { subjectHash } = items[at] ?? {};
    await this.commit.append([{ ...call, outcome: 'subject_closed', subjectHash }]);
    const field = fieldOf(at);
    const detail = `${field} was erased and closed; POST /subjects/reopen lets it have values again`;
    throw Object.assign(new Problem('subject_closed', detail, { field }), { recorded: true });
  }

  /** Undefined if none of them is closed. */
  private async closedAmong(namespace: string, items: { subjectHash: Buffer | null }[]) {
    const isTrusted = performance.now() - this.readAt < TRUSTED_MS;
    if (isTrusted && !this.knownSince.has(namespace)) return undefined;
    const hashes = [...new Set(items.flatMap(({ subjectHash }) => subjectHash ?? []))];
    if (hashes.length === 0) return undefined;
    const closed = await this.sharedRead.submit(hashes, { items: hashes.length, bytes: 0 });
    return hashes.some((hash) => closed.has(nameOf(hash))) ? closed : undefined;
  }

  /** Keys that the closing shred missed. No caller has been given a value under them. */
  private discard(origin: ClientOrigin, made: KeyAttributes[], closed: Set<string>): Promise<void> {
    const missed = made.filter(({ subjectHash }) => closed.has(nameOf(subjectHash)));
    const shred = { ...origin, kind: 'request', shreddedAt: Date.now(), destroyAt: null } as const;
    const cause = { origin, reason: 'the subject was closed meanwhile', ignoresHolds: true };
    return this.commit.change(async (manager) => {
      const rowOf = await this.keys.lock(manager, idsOf(missed));
      const steps = missed.flatMap(({ id, subjectHash }): Step[] =>
        rowOf(id)?.state === 'live' ? [{ ...shred, id, subjectHash }] : [],
      );
      return eventsOf(await this.transitions.apply(manager, steps, cause, rowOf));
    });
  }
}

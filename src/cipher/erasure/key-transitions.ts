import { Injectable } from '@nestjs/common';
import type { EntityManager } from 'typeorm';
import type { Origin } from '../../common/access/origin';
import { KeysDatabase } from '../../common/database/database';
import type { AuditEvent } from '../audit/audit-event';
import { type KeyLookup, KeyRepository } from '../keys/key-repository';
import type { KeyState } from '../keys/key-row';
import { type Erasure, idsOf, type RestrictionChange } from './erasure';
import { JournalWriter } from './journal/journal-writer';
import { type Effect, KeyErasure, type Step } from './key-erasure';
import { Holds } from './restrictions/holds';
import { RestrictionStore } from './restrictions/restriction-store';
import { deleteWaiting, insertsOf, lockUndone, lockWaiting } from './shred-tables';
import { provisionalDeadlines, TrustedClock } from './trusted-clock';

/** Who takes the steps, and why. */
export interface Cause extends Pick<AuditEvent, 'actor' | 'reason' | 'target'> {
  origin: Origin;
  /** For steps that came from the journal, or that a restore must not repeat. */
  skipsJournal?: boolean;
  /** Journalled in the same write as the steps. */
  alsoJournals?: Erasure[];
  /** Stored and journalled with the steps. */
  restrictions?: RestrictionChange[];
  /** For shreds that came before any hold, or whose holds the caller has checked. */
  ignoresHolds?: boolean;
}

/** Nothing was changed. */
export class KeyIsHeld extends Error {
  constructor(readonly key: Pick<KeyErasure, 'id' | 'subjectHash'>) {
    super('A legal hold covers the key');
  }
}

export interface Transition extends Pick<Effect, 'destroyAt'> {
  from: KeyState | undefined;
  to: KeyState | undefined;
  key: KeyErasure;
  event?: AuditEvent;
}

export function eventsOf(transitions: Transition[]): AuditEvent[] {
  return transitions.flatMap(({ event }) => event ?? []);
}

/** The keys that decrypted before these transitions, and no longer do. */
export function countShredded(transitions: Transition[]): number {
  return transitions.filter(({ from, to }) => from === 'live' && to !== 'live').length;
}

/** The one way in which a key changes state. */
@Injectable()
export class KeyTransitions {
  constructor(
    private readonly database: KeysDatabase,
    private readonly keys: KeyRepository,
    private readonly restrictions: RestrictionStore,
    private readonly journal: JournalWriter,
    private readonly clock: TrustedClock,
  ) {}

  /**
   * Locks the keys, takes the steps that their rules allow, stores the result and journals it. Call
   * it within `SharedCommit.change`, and return the events. `locked` saves reading the keys again.
   */
  async apply(
    manager: EntityManager,
    steps: Step[],
    cause: Cause,
    locked?: KeyLookup,
  ): Promise<Transition[]> {
    const keys = await this.load(manager, steps, locked);
    const { origin, actor, reason, skipsJournal, alsoJournals = [], restrictions = [] } = cause;
    if (!cause.ignoresHolds) await markHeld(manager, [...keys.values()]);
    const lines = [...alsoJournals, ...(skipsJournal ? [] : restrictions)];
    const transitions = steps.map((step): Transition => {
      const key = keys.get(step.id.toString('latin1')) as KeyErasure;
      if (key.refuses(step)) throw new KeyIsHeld({ id: key.id, subjectHash: key.subjectHash });
      const from = key.state;
      const { entry, line, destroyAt } = key.take(step) ?? {};
      if (line && !skipsJournal) lines.push(line);
      const transition: Transition = { from, to: key.state, key, destroyAt };
      if (!entry) return transition;
      const { namespace, operation, cipherId, subjectHash, target = cause.target } = entry;
      const own = namespace === origin.namespace ? origin : { ...origin, namespace };
      transition.event = {
        origin: own,
        operation,
        outcome: 'ok',
        actor,
        reason,
        cipherId,
        subjectHash,
        target,
      };
      return transition;
    });
    await this.save(manager, [...keys.values()], steps);
    await this.restrictions.save(manager, restrictions);
    await this.journal.append(manager, lines);
    return transitions;
  }

  private async load(manager: EntityManager, steps: Step[], locked?: KeyLookup) {
    const rowOf = locked ?? (await this.keys.lock(manager, idsOf(steps)));
    // The common case, a live key that is destroyed at once, needs nothing but its row.
    const isPlain = (step: Step) =>
      step.kind === 'expiry' || (step.destroyAt === null && rowOf(step.id)?.state === 'live');
    const ids = idsOf(steps.filter((step) => !isPlain(step)));
    const waiting = groupById(await lockWaiting(manager, ids));
    const mayAdd = steps.some(({ kind }) => kind !== 'undo' && kind !== 'window-end');
    const undone = groupById(await lockUndone(manager, mayAdd ? ids : []));
    const keys = new Map<string, KeyErasure>();
    for (const { id } of steps) {
      const name = id.toString('latin1');
      const ends = new Set(undone.get(name)?.map(({ destroyAt }) => destroyAt));
      const hasJournal = this.journal.storage !== undefined;
      keys.set(name, new KeyErasure(id, rowOf(id), waiting.get(name) ?? [], ends, hasJournal));
    }
    return keys;
  }

  private async save(manager: EntityManager, keys: KeyErasure[], steps: Step[]): Promise<void> {
    await this.keys.saveStates(
      manager,
      keys.flatMap(({ id, namespace, subjectHash, row, state }) =>
        state && state !== row?.state
          ? { id, namespace, subjectHash, from: row?.state, to: state }
          : [],
      ),
    );
    // All of a key's shreds are written again. Galera locks rows on one node only, and lets two
    // changes to a key conflict only if both write the same row.
    const changed = keys.filter(({ areShredsChanged }) => areShredsChanged);
    await deleteWaiting(manager, changed);
    const waiting = changed.flatMap(({ shreds }) => shreds);
    const undos = steps.filter((step) => step.kind === 'undo');
    const now = this.clock.earliest();
    const doubted = waiting.filter(({ shreddedAt }) => shreddedAt > now);
    await this.database.insert(manager, [
      ...insertsOf(
        waiting,
        changed.flatMap(({ ended }) => ended),
        undos,
      ),
      ...provisionalDeadlines(doubted.map(({ id, destroyAt }) => ({ id, endsAt: destroyAt }))),
    ]);
  }
}

async function markHeld(manager: EntityManager, keys: KeyErasure[]): Promise<void> {
  const holds = await Holds.lock(
    manager,
    keys.map(({ subjectHash }) => subjectHash),
  );
  for (const key of keys) key.isHeld = holds.cover(key);
}

function groupById<Row extends { id: Buffer }>(rows: Row[]): Map<string, Row[]> {
  const groups = new Map<string, Row[]>();
  for (const row of rows) {
    const name = row.id.toString('latin1');
    groups.set(name, [...(groups.get(name) ?? []), row]);
  }
  return groups;
}

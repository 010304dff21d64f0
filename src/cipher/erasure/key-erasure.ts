import type { AuditEvent } from '../audit/audit-event';
import type { KeyRow, KeyState } from '../keys/key-row';
import { isSameRequest, type KeyShred, type Shred, type Undo, windowTarget } from './erasure';
import type { WaitingShred } from './erasure.entities';
import { isServiceKey } from './service-keys';

/** What can happen to a key after it was made. */
export type Step =
  | (Shred & { kind: 'request' })
  /** A shred that happened before a restore. */
  | KeyShred
  | Undo
  | { kind: 'window-end'; id: Buffer; destroyAt: number }
  | { kind: 'expiry'; id: Buffer; expiresAt: number }
  | { kind: 'clock-correction'; id: Buffer; destroyAt: number; shreddedAt: number };

/** What a step that changed something leaves on record. */
export interface Effect {
  entry?: Pick<AuditEvent, 'operation' | 'cipherId' | 'subjectHash' | 'target'> & {
    namespace: string;
  };
  line?: KeyShred | Undo;
  /** For a request: the end of its window for this id. */
  destroyAt?: number | null;
}

/** The end by which the journal and the trail know a shred. */
export function recordedEnd({ firstDestroyAt, destroyAt }: WaitingShred): number {
  return firstDestroyAt ?? destroyAt;
}

/**
 * The rules for one key, without any I/O. Every shred stands until it is itself undone. The key
 * waits while one stands, and is destroyed when the first of their windows ends.
 */
export class KeyErasure {
  /** Undefined where the store has no key of this id. */
  state: KeyState | undefined;
  subjectHash: Buffer | null;
  namespace: string;
  /** Shreds that were standing when the key was destroyed. */
  ended: WaitingShred[] = [];
  areShredsChanged = false;
  /** Under a legal hold a key does not expire, and its undo windows do not end. */
  isHeld = false;

  constructor(
    readonly id: Buffer,
    readonly row: KeyRow | undefined,
    public shreds: WaitingShred[],
    /** The recorded ends of the shreds that were undone. */
    private readonly undone: Set<number>,
    /** With a journal a shred counts even without its key, so its undo must be possible. */
    private readonly hasJournal: boolean,
  ) {
    this.state = row?.state;
    this.namespace = row?.namespace ?? '';
    this.subjectHash =
      row?.state === 'live' ? row.subjectHash : (this.standing[0]?.subjectHash ?? null);
  }

  /** The shreds that the key waits under. */
  get standing(): WaitingShred[] {
    return this.shreds.filter(({ hasKey }) => hasKey === 1);
  }

  /** Undefined if the step changes nothing. */
  take(step: Step): Effect | undefined {
    switch (step.kind) {
      case 'request':
        return this.request(step);
      case 'shred':
        return this.replay(step);
      case 'undo':
        return this.undo(step);
      case 'window-end':
        return this.endWindow(step.destroyAt);
      case 'expiry':
        return this.expire(step.expiresAt);
      case 'clock-correction':
        return this.reschedule(step.destroyAt, step.shreddedAt);
    }
  }

  /** Whether a legal hold forbids this step. */
  refuses(step: Step): boolean {
    return this.isHeld && step.kind === 'request' && this.holdsKey && this.mayShred(step);
  }

  private get holdsKey(): boolean {
    return this.state === 'live' || this.state === 'waiting';
  }

  private request(shred: Shred): Effect | undefined {
    if (!this.mayShred(shred) || this.shreds.some((other) => isSameRequest(other, shred)))
      return undefined;
    const destroyAt = this.endFor(shred.destroyAt, this.standing);
    if (this.holdsKey) return this.shred({ ...shred, destroyAt });
    this.waitWithoutKey({ ...shred, destroyAt });
    return { destroyAt };
  }

  private replay(shred: KeyShred): Effect | undefined {
    if (!this.mayShred(shred) || (shred.destroyAt !== null && this.isTaken(shred.destroyAt)))
      return undefined;
    if (this.holdsKey) return this.shred(shred);
    if (shred.destroyAt === null) this.setShreds([]);
    else this.waitWithoutKey(shred);
    if (this.state) return undefined;
    // A key younger than the backup gets its tombstone back, or an import could revive it.
    [this.state, this.namespace] = ['destroyed', shred.namespace];
    return { entry: this.entry('shred', shred.destroyAt) };
  }

  private shred(shred: Shred): Effect {
    const { destroyAt } = shred;
    const line = { ...shred, kind: 'shred', subjectHash: this.subjectHash } as const;
    if (destroyAt === null) this.destroy();
    else {
      this.state = 'waiting';
      this.setShreds([...this.shreds, waiting(line, destroyAt, 1)]);
    }
    return { entry: this.entry('shred', destroyAt), line, destroyAt };
  }

  private waitWithoutKey(shred: Shred): void {
    if (this.hasJournal && shred.destroyAt !== null)
      this.setShreds([...this.shreds, waiting(shred, shred.destroyAt, 0)]);
  }

  private undo(undo: Undo): Effect | undefined {
    this.undone.add(undo.destroyAt);
    const shred = this.remove(undo.destroyAt);
    if (!shred) return undefined;
    if (this.state === 'waiting' && this.standing.length === 0) this.state = 'live';
    const { namespace, subjectHash } = shred;
    const cipherId = subjectHash?.equals(this.id) ? undefined : this.id;
    const entry = this.entry('erasure.undo', undo.destroyAt);
    return { entry: { ...entry, namespace, subjectHash, cipherId }, line: undo };
  }

  private endWindow(destroyAt: number): Effect | undefined {
    const shred = this.shreds.find((other) => other.destroyAt === destroyAt);
    if (!shred || this.isHeld) return undefined;
    // Journalled, or a restore would open the window again.
    const line = { ...shred, kind: 'shred', destroyAt: null } as const;
    if (shred.hasKey === 1 && this.state === 'waiting') {
      this.destroy();
      return { entry: this.entry('erasure.destroy', null), line };
    }
    this.remove(recordedEnd(shred));
    return this.state === 'destroyed' ? { line } : {};
  }

  private expire(expiresAt: number): Effect | undefined {
    if (this.row?.state !== 'live' || this.row.expiresAt !== expiresAt || this.isHeld)
      return undefined;
    this.destroy();
    return { entry: this.entry('expire', null) };
  }

  private reschedule(wrongEnd: number, shreddedAt: number): Effect | undefined {
    const shred = this.remove(wrongEnd);
    if (!shred) return undefined;
    const earlier = this.standing.filter((other) => other.destroyAt < shred.destroyAt);
    const destroyAt = this.endFor(shreddedAt + shred.destroyAt - shred.shreddedAt, earlier);
    const times = { shreddedAt, destroyAt: destroyAt as number, firstDestroyAt: wrongEnd };
    this.setShreds([...this.shreds, { ...shred, ...times }]);
    return {};
  }

  private mayShred({ namespace }: Shred): boolean {
    return !this.row || (this.row.namespace === namespace && !isServiceKey(this.row));
  }

  /** No shred ends the window of an earlier one sooner, and no two share an end. */
  private endFor(wanted: number | null, earlier: WaitingShred[]): number | null {
    const ends = earlier.map(({ destroyAt }) => destroyAt);
    let end = ends.length > 0 ? Math.max(wanted ?? 0, Math.min(...ends) + 1) : wanted;
    while (end !== null && this.isTaken(end)) end += 1;
    return end;
  }

  private isTaken(end: number): boolean {
    const hasEnd = (shred: WaitingShred) => shred.destroyAt === end || recordedEnd(shred) === end;
    return this.undone.has(end) || this.shreds.some(hasEnd);
  }

  private destroy(): void {
    this.state = 'destroyed';
    this.ended = this.standing;
    this.setShreds([]);
  }

  private remove(end: number): WaitingShred | undefined {
    const shred = this.shreds.find((other) => recordedEnd(other) === end);
    if (shred) this.setShreds(this.shreds.filter((other) => other !== shred));
    return shred;
  }

  private setShreds(shreds: WaitingShred[]): void {
    this.areShredsChanged ||= shreds.length + this.shreds.length > 0;
    this.shreds = shreds;
  }

  private entry(operation: AuditEvent['operation'], destroyAt: number | null) {
    const { id: cipherId, namespace, subjectHash } = this;
    return { operation, namespace, cipherId, subjectHash, target: windowTarget(destroyAt) };
  }
}

function waiting(shred: Shred, destroyAt: number, hasKey: 0 | 1): WaitingShred {
  const { id, namespace, subjectHash, client, requestId, shreddedAt } = shred;
  const request = { namespace, client, requestId, shreddedAt };
  return { ...request, id, subjectHash, destroyAt, firstDestroyAt: null, hasKey };
}

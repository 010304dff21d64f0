import { formatTime } from '../../common/base/time';
import { idsOf } from './erasure';
import type { WaitingShred } from './erasure.entities';
import type { Transition } from './key-transitions';

export interface WaitingRequest<Time = string> extends Pick<
  WaitingShred,
  'namespace' | 'client' | 'requestId'
> {
  keys: number;
  shreddedAt: Time;
  destroyAt: Time;
}

/** What an undo has done so far, and what it could not do. */
export class UndoReport {
  /** False if no shred of the selection could be undone. */
  hasUndone = false;
  restored = 0;
  /** The closures that were lifted. */
  reopened = 0;
  /** Of the selected shreds whose window was open. */
  firstShreddedAt?: number;
  private readonly ended = new Set<string>();
  private readonly others = new Map<string, { shred: WaitingShred; keys: number }>();

  /** The number of selected keys whose window had ended. */
  get tooLate(): number {
    return this.ended.size;
  }

  /** The other requests that keep selected keys erased. */
  get stillErased(): WaitingRequest[] {
    return [...this.others.values()].map(({ shred, keys }) => describeRequest(shred, keys));
  }

  add(
    selected: WaitingShred[],
    transitions: Transition[],
    isOpen: (shred: WaitingShred) => boolean,
  ): void {
    for (const { shreddedAt } of selected.filter(isOpen))
      this.firstShreddedAt = Math.min(shreddedAt, this.firstShreddedAt ?? Infinity);
    this.hasUndone ||= transitions.some(({ event }) => event);
    this.restored += transitions.filter(({ from, to }) => from !== to).length;
    const standing = [...new Set(transitions.map(({ key }) => key))].map((key) => key.standing);
    const isOver = (shred: WaitingShred) => shred.hasKey && !isOpen(shred);
    this.addTooLate(idsOf([...selected, ...standing.flat()].filter(isOver)));
    for (const shreds of standing.filter((shreds) => !shreds.some(isOver)))
      for (const [request, shred] of new Map(shreds.map((one) => [requestOf(one), one])))
        this.others.set(request, { shred, keys: (this.others.get(request)?.keys ?? 0) + 1 });
  }

  addTooLate(ids: Buffer[]): void {
    for (const id of ids) this.ended.add(id.toString('latin1'));
  }
}

function requestOf({ client, requestId }: WaitingShred): string {
  return `${client} ${requestId}`;
}

export function describeRequest(
  shred: Omit<WaitingRequest<number>, 'keys'>,
  keys: number,
): WaitingRequest {
  const { namespace, client, requestId } = shred;
  const [shreddedAt, destroyAt] = [formatTime(shred.shreddedAt), formatTime(shred.destroyAt)];
  return { namespace, client, requestId, keys, shreddedAt, destroyAt };
}

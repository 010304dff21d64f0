import { h, quoted } from '../dom.js';
import { formatMoment, words } from './words.js';

const PRINTED_HOLDS = 3;

interface Erasure {
  liveKeys: number;
  waitingKeys: number;
  waitingUntil: string | null;
  destroyedKeys: number;
  destroyedAt: string | null;
  isFinal: boolean;
}

export interface Standing {
  /** Without the keys that expired. */
  requested: Erasure;
  expiredKeys: number;
  holds: { category: string | null; reason: string; placedAt: string }[];
  closedAt: string | null;
}

/** The least advanced key decides. */
function stateOf({ requested, expiredKeys, holds, closedAt }: Standing) {
  const { liveKeys, waitingKeys, destroyedKeys, isFinal } = requested;
  if (liveKeys > 0) return waitingKeys + destroyedKeys > 0 ? 'partly' : 'live';
  if (waitingKeys > 0) return 'waiting';
  if (destroyedKeys > 0) return isFinal ? 'final' : 'destroyed';
  if (expiredKeys > 0) return 'expired';
  return holds.length > 0 || closedAt ? 'keyless' : 'unknown';
}

/** How far a subject is erased, in words that claim only what the service knows. */
export function verdict(standing: Standing, wasUndone: boolean): HTMLElement {
  const { requested, expiredKeys, holds, closedAt } = standing;
  const { liveKeys, waitingKeys, waitingUntil, destroyedKeys, destroyedAt, isFinal } = requested;
  const state = stateOf(standing);
  const zoned = (time: string) => formatMoment(time, 'zoned');
  const sentences = [
    state === 'unknown' && words().unknownState,
    liveKeys > 0 && words().live(liveKeys),
    liveKeys > 0 && wasUndone && words().wasUndone,
    waitingUntil && words().waiting(waitingKeys, zoned(waitingUntil)),
    destroyedAt && words().destroyed(destroyedKeys, zoned(destroyedAt)),
    destroyedAt && (isFinal ? words().final : words().notFinal),
    expiredKeys > 0 && words().expired(expiredKeys),
    closedAt && words().closed(zoned(closedAt)),
    holds.length > 0 && words().held(holds.length),
  ];
  const holdItems = holds.map(({ category, reason, placedAt }, at) =>
    h(
      'li',
      { className: at < PRINTED_HOLDS ? '' : 'screen-only' },
      h('span', {}, words().hold(zoned(placedAt), category)),
      quoted(reason),
    ),
  );
  const badge = (label: string) => h('span', { className: 'badge' }, label);
  return h(
    'section',
    { className: `verdict is-${state}` },
    h(
      'div',
      { className: 'actions' },
      h('h3', {}, words().states[state]),
      holds.length > 0 && badge(words().heldBadge),
      closedAt && badge(words().closedBadge),
    ),
    ...sentences.map((sentence) => sentence && h('p', {}, sentence)),
    holds.length > 0 && h('ul', { className: 'holds' }, ...holdItems),
  );
}

import type { Page } from './api.js';
import { button, h, quoted } from './dom.js';
import { PagedList } from './paged-list.js';
import type { Session } from './session.js';
import { formatTime, text } from './text.js';
import {
  clientName,
  describeActor,
  type Entry,
  operationName,
  outcomeBadge,
} from './trail-words.js';

export function accessLog(
  session: Session,
  userId: string,
): { element: HTMLElement; refresh: () => void } {
  const list = new PagedList(entry, () => text.noAccess);
  const fetchPage = (cursor = '') =>
    session.call<Page<Entry>>(
      'GET',
      `/users/${userId}/access-log?limit=10&cursor=${encodeURIComponent(cursor)}`,
    );
  const refresh = () => void list.load(fetchPage);
  refresh();
  const head = h(
    'div',
    { className: 'card-head' },
    h('h3', {}, text.accessLog),
    button(text.refresh, refresh),
  );
  return { element: h('section', { className: 'card' }, head, list.element), refresh };
}

function entry({ time, client, actor, reason, operation, outcome }: Entry): HTMLElement {
  const [who, note] = describeActor(actor ?? clientName(client));
  return h(
    'div',
    { className: 'access' },
    h('strong', {}, quoted(who)),
    outcomeBadge(outcome),
    h('span', { className: 'hint' }, `${operationName(operation)} · ${formatTime(time)}`),
    note && h('p', {}, note),
    reason && h('p', {}, quoted(reason)),
  );
}

import { type Child, h, hint, quoted } from '../dom.js';
import { clientName, type Entry, operationName, outcomeBadge } from '../trail-words.js';
import { cell, describeTarget, fact, table, whoAndWhy } from './parts.js';
import { readerList, type Reads, readTable } from './readers.js';
import { showingSpaces } from './spaces.js';
import { type Standing, verdict } from './verdict.js';
import { formatCount, formatMoment, words } from './words.js';

const PRINTED_KEYS = 4;
const PRINTED_EVENTS = 5;
const SHOWN_EVENTS = 200;
/** If what must be printed may take more lines than this, the type is made smaller. */
const ROOMY_LINES = 20;

interface Event extends Omit<Entry, 'cipherId' | 'requestId'> {
  keys: number;
  undoneKeys: number;
}

export interface SubjectRecord {
  asOf: string;
  trailStartsAt: string | null;
  isComplete: boolean;
  details: Standing & { history: Event[] };
  reads: Reads[];
}

export interface LiveKey {
  cipherId: string;
  expiresAt: string | null;
}

/** A subject's record, which prints as one page. */
export function sheet(
  namespace: string,
  subject: string,
  { asOf, trailStartsAt, isComplete, details, reads }: SubjectRecord,
  keys: LiveKey[],
  actions: HTMLElement,
  note: Child,
): HTMLElement {
  const { requested, expiredKeys, history } = details;
  const part = (title: string, className: string, ...content: Child[]) =>
    h('section', { className }, h('h3', {}, title), ...content);
  const name = h('h2', {}, quoted(showingSpaces(subject)));
  const title = h('div', {}, hint(`fieldkey · ${words().record}`), name);
  const isRead = reads.length > 0;
  const isLeased = reads.some(
    ({ operation, outcome }) => operation === 'lease' && outcome === 'ok',
  );
  const wasUndone = history.some(({ operation }) => operation === 'erasure.undo');
  const readers = new Set(reads.map(({ client }) => client)).size;
  const actors = new Set(reads.map(({ actor }) => actor)).size;
  const lines =
    3 * Math.min(history.length, PRINTED_EVENTS) +
    Math.min(details.holds.length, 3) +
    (readers + Math.min(actors / 3, 10) + subject.length / 40);
  const isCrowded = lines > ROOMY_LINES;
  return h(
    'article',
    { className: isCrowded ? 'card sheet crowded' : 'card sheet', tabIndex: -1 },
    h('div', { className: 'card-head' }, title, actions),
    note,
    verdict(details, wasUndone),
    h(
      'dl',
      { className: 'facts' },
      fact(words().liveKeys, formatCount(requested.liveKeys)),
      fact(words().waitingKeys, formatCount(requested.waitingKeys)),
      fact(words().destroyedKeys, formatCount(requested.destroyedKeys)),
      expiredKeys > 0 && fact(words().expiredKeys, formatCount(expiredKeys)),
      fact(words().namespace, namespace),
      fact(words().asOf, formatMoment(asOf, 'zoned')),
    ),
    history.length > 0 && part(words().history, 'history', ...eventTable(namespace, history)),
    keys.length > 0 && part(words().liveKeys, '', keyList(keys, requested.liveKeys)),
    part(
      words().readers,
      '',
      isRead ? readerList(namespace, reads) : h('p', {}, words().noReads),
      isLeased && hint(words().leaseNote),
    ),
    isRead && part(words().reasons, 'read-list', ...readTable(namespace, reads)),
    part(
      words().limits,
      '',
      !isComplete && h('p', { className: 'caution' }, words().incomplete),
      hint(words().scope(formatMoment(trailStartsAt ?? asOf, 'zoned'))),
    ),
  );
}

function keyList(keys: LiveKey[], total: number): HTMLElement {
  const items = keys.map(({ cipherId, expiresAt }, at) =>
    h(
      'li',
      { className: at < PRINTED_KEYS ? '' : 'screen-only' },
      h('span', { className: 'id' }, cipherId),
      expiresAt && hint(words().expires(formatMoment(expiresAt, 'dated'))),
    ),
  );
  const beyond = (listed: number, className: string) =>
    total > listed && h('li', { className }, hint(words().moreKeys(total - listed)));
  const rest = [beyond(keys.length, 'screen-only'), beyond(PRINTED_KEYS, 'print-only')];
  return h('ul', { className: 'keys' }, ...items, ...rest);
}

function eventTable(namespace: string, history: Event[]): Child[] {
  // On paper, what somebody asked for comes before what the service did by itself.
  const isOwn = ({ client }: Event) => Number(client === '(service)');
  const printed = history.toSorted((a, b) => isOwn(a) - isOwn(b)).slice(0, PRINTED_EVENTS);
  const rows = history.slice(0, SHOWN_EVENTS).map((event) => {
    const { time, client, actor, reason, operation, outcome, keys, undoneKeys } = event;
    const window = operation === 'shred' && undoneKeys === 0 && describeTarget(event);
    return h(
      'tr',
      { className: printed.includes(event) ? '' : 'screen-only' },
      cell('when', formatMoment(time, 'dated')),
      cell('client', clientName(client)),
      cell('why', ...whoAndWhy(namespace, event), !actor && !reason && hint(words().notStated)),
      cell(
        'key',
        `${operationName(operation)}${keys > 0 ? ` · ${words().keyCount(keys)}` : ''} `,
        outcome !== 'ok' && outcomeBadge(outcome),
        undoneKeys > 0 && h('span', { className: 'badge' }, words().undone(undoneKeys, keys)),
        window && hint(window),
      ),
    );
  });
  const beyond = (listed: number, className: string) =>
    history.length > listed && h('p', { className }, words().moreEvents(history.length - listed));
  const headings = [words().when, words().client, words().whoAndWhy, words().what];
  return [
    table('entries', headings, h('tbody', {}, ...rows)),
    beyond(SHOWN_EVENTS, 'hint screen-only'),
    beyond(PRINTED_EVENTS, 'hint print-only'),
  ];
}

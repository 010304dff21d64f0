import { type Child, h, hint, quoted } from '../dom.js';
import { clientName, type Entry, operationName, outcomeBadge } from '../trail-words.js';
import { actorName, cell, table, whoAndWhy } from './parts.js';
import { sum } from './series.js';
import { formatMoment, words } from './words.js';

const SHOWN_READS = 200;
const NAMED_ACTORS = 80;
/** On paper, the actors' names together get about ten lines. */
const ACTORS_WIDTH_EM = 520;
const NARROWEST_NAME_EM = 7;

export interface Reads extends Omit<Entry, 'time' | 'target' | 'requestId'> {
  count: number;
  keys: number;
  firstAt: string;
  lastAt: string;
}

/** Names every client that read or tried to, and for whom. It is printed whole. */
export function readerList(namespace: string, reads: Reads[]): HTMLElement {
  const byClient = new Map<string, Reads[]>();
  for (const group of reads) {
    if (!byClient.has(group.client)) byClient.set(group.client, []);
    byClient.get(group.client)?.push(group);
  }
  const actorsOf = (groups: Reads[]) => [...new Set(groups.flatMap(({ actor }) => actor || []))];
  const counts = [...byClient.values()].map((groups) => actorsOf(groups).length);
  // The client with the most actors is the first to have its list cut.
  let each = NAMED_ACTORS;
  const named = () => sum(counts.map((count) => Math.min(count, each)));
  while (each > 0 && named() > NAMED_ACTORS) each--;
  const items = [...byClient].map(([client, groups]) => {
    const count = (isWanted: (group: Reads) => boolean) =>
      sum(groups.filter(isWanted).map((group) => group.count));
    const actors = actorsOf(groups);
    const tally = words().readerTally(
      count(({ outcome, operation }) => outcome === 'ok' && operation !== 'lease'),
      count(({ outcome, operation }) => outcome === 'ok' && operation === 'lease'),
      count(({ outcome }) => outcome !== 'ok'),
    );
    return h(
      'li',
      {},
      h('strong', {}, clientName(client)),
      h('span', {}, tally),
      ...actors.slice(0, each).map((actor) => quoted(actorName(namespace, actor)[0])),
      actors.length > each && h('span', {}, words().moreActors(actors.length - each)),
    );
  });
  const list = h('ul', { className: 'readers' }, ...items);
  const width = Math.max(ACTORS_WIDTH_EM / Math.max(named(), 1), NARROWEST_NAME_EM);
  list.style.setProperty('--name-width', `${width}em`);
  return list;
}

/** Each kind of read, the latest first. On paper, each reader's latest, and then as many as fit. */
export function readTable(namespace: string, reads: Reads[]): Child[] {
  const seen = new Set<string>();
  const rows = reads.slice(0, SHOWN_READS).map((group) => {
    const { client, actor, reason, operation, outcome, count, keys, cipherId } = group;
    const [first, last] = [
      formatMoment(group.firstAt, 'dated'),
      formatMoment(group.lastAt, 'dated'),
    ];
    const reader = `${client} ${actor}`;
    const className = seen.has(reader) ? 'again' : '';
    seen.add(reader);
    return h(
      'tr',
      { className },
      cell('when', last, first !== last && hint(words().since(first))),
      cell('client', clientName(client)),
      cell('why', ...whoAndWhy(namespace, group), !actor && !reason && hint(words().notStated)),
      cell(
        'key',
        `${operationName(operation)} ${words().times(count)} `,
        outcome !== 'ok' && outcomeBadge(outcome),
        keys > 1 ? hint(words().keyCount(keys)) : h('p', { className: 'hint id' }, cipherId),
      ),
    );
  });
  const rest = sum(reads.slice(SHOWN_READS).map(({ count }) => count));
  const headings = [words().when, words().client, words().whoAndWhy, words().what];
  return [
    h('p', { className: 'hint print-only' }, words().readsThatFit),
    h('div', { className: 'filling' }, table('entries', headings, h('tbody', {}, ...rows))),
    rest > 0 && h('p', { className: 'screen-only' }, words().moreReads(rest)),
  ];
}

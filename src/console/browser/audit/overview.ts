import { button, type Child, h, hint } from '../dom.js';
import { clientName } from '../trail-words.js';
import { barChart, strip } from './bars.js';
import { cell, table } from './parts.js';
import {
  type Activity,
  barCount,
  type Burst,
  burstOf,
  combine,
  heights,
  nameOf,
  type Series,
  spanOf,
  sum,
  type Totals,
} from './series.js';
import { type Filter, type Kind, KINDS } from './state.js';
import { formatCount, formatMoment, words } from './words.js';

const FIRST_CLIENTS = 8;
const MAX_WARNINGS = 3;

interface Client extends Series {
  client: string;
  /** Within the selection, whereas the series covers the whole range. */
  totals?: Totals;
  burst?: Burst;
}

interface Controls {
  filter: Filter;
  narrow: (changes: Filter) => boolean;
  goToEntries: () => void;
  goToExposure: (question: Filter) => void;
  /** Missing once all are shown. */
  showAllClients?: () => void;
}

/** Warnings, totals, the chart and the clients. Each button's name finds it again after a redraw. */
export function overview(activity: Activity, controls: Controls): Child[] {
  const { filter, narrow, showAllClients } = controls;
  const clients = rank(activity, filter);
  if (clients.length === 0) return [!activity.isCounting && hint(words().noActivity)];
  const chosen = clients.filter(({ client }) => (filter.client ?? client) === client);
  const listed = showAllClients ? clients.slice(0, FIRST_CLIENTS) : clients;
  const top = Math.max(...listed.flatMap((client) => heights(client)));
  const rows = listed.map((client) => clientRow(client, top, controls));
  const headings = [words().client, words().overTime, ...KINDS.map((kind) => words().kinds[kind])];
  return [
    ...clients.slice(0, MAX_WARNINGS).map((client) => warning(activity, client, controls)),
    h('div', { className: 'totals' }, ...KINDS.map((kind) => total(chosen, kind, controls))),
    barChart(activity, combine(chosen, barCount(activity)), filter, narrow),
    caption(activity, controls),
    table('clients', headings, h('tbody', {}, ...rows)),
    showAllClients &&
      listed.length < clients.length &&
      button(words().allClients(clients.length), showAllClients),
  ];
}

/** The unusual first, then the busiest. */
function rank(activity: Activity, { subject, cipherId, actor, operation }: Filter): Client[] {
  const { isCounting, selection } = activity;
  const bars = barCount(activity);
  const firstBar = heights(combine(activity.clients, bars)).findIndex(Boolean);
  // Only whole counts tell what is usual for a client.
  const isWhole = !isCounting && !(subject ?? cipherId ?? actor ?? operation);
  const byName = new Map<string, Client>();
  for (const series of activity.clients)
    byName.set(series.client, {
      ...series,
      burst: isWhole ? burstOf(series, firstBar) : undefined,
    });
  for (const totals of selection.clients) {
    const { client } = totals;
    byName.set(client, { ...(byName.get(client) ?? { client, ...combine([], bars) }), totals });
  }
  const peak = ({ burst }: Client) => burst?.peak ?? 0;
  const size = ({ totals }: Client) => sum(KINDS.map((kind) => totals?.[kind] ?? 0));
  return [...byName.values()].sort((a, b) => peak(b) - peak(a) || size(b) - size(a));
}

function warning(activity: Activity, { client, burst }: Client, controls: Controls): Child {
  if (!burst) return undefined;
  const { bar, peak, usual } = burst;
  const span = spanOf(activity, bar);
  const show = () => {
    if (controls.narrow({ client, kind: undefined, ...span })) controls.goToEntries();
  };
  return h(
    'div',
    { className: 'warning' },
    h('strong', {}, words().unusual),
    h('p', {}, words().burst(clientName(client), peak, nameOf(activity, bar), usual)),
    h('button', { type: 'button', name: `burst ${client}`, onclick: show }, words().showBurst),
  );
}

/** Says what the totals cover. */
function caption(activity: Activity, { filter, goToExposure }: Controls): HTMLElement {
  const { from, to } = activity.selection;
  const start = Date.parse(from) > 0 ? from : undefined;
  const period = words().period(
    start && formatMoment(start, 'dated'),
    formatMoment(to, filter.to === to ? 'dated' : 'exact'),
  );
  const { client } = filter;
  return h(
    'div',
    { className: 'card-head' },
    hint(from < activity.from ? `${period} ${words().barsStartLater}` : period),
    client &&
      button(words().seeAffected, () => goToExposure({ client, from: start, to: filter.to })),
  );
}

function total(clients: Client[], kind: Kind, { filter, narrow }: Controls): HTMLElement {
  const isChosen = filter.kind === kind;
  return h(
    'button',
    {
      type: 'button',
      name: kind,
      ariaPressed: String(isChosen),
      onclick: () => narrow({ kind: isChosen ? undefined : kind }),
    },
    h('span', {}, h('i', { className: kind }), words().kinds[kind]),
    h('strong', {}, formatCount(sum(clients.map(({ totals }) => totals?.[kind] ?? 0)))),
  );
}

function clientRow(row: Client, top: number, { filter, narrow }: Controls): HTMLElement {
  const { client, burst, totals } = row;
  const picker = (label: string, kind?: Kind) => {
    const own = kind ? { client, kind } : { client };
    const isChosen = filter.client === client && (!kind || filter.kind === kind);
    const none = { client: undefined, ...(kind && { kind: undefined }) };
    const onclick = () => narrow(isChosen ? none : own);
    const state = { name: `client ${client} ${kind}`, ariaPressed: String(isChosen) };
    return h('button', { type: 'button', className: 'link', ...state, onclick }, label);
  };
  const numbers = KINDS.map((kind) => {
    const count = totals?.[kind] ?? 0;
    const label = h('span', { className: 'label' }, words().kinds[kind]);
    const content = count > 0 ? picker(formatCount(count), kind) : '0';
    return cell(count > 0 ? `count of-${kind}` : 'count none', label, content);
  });
  return h(
    'tr',
    {
      className: [burst && 'unusual', filter.client === client && 'chosen']
        .filter(Boolean)
        .join(' '),
    },
    h(
      'th',
      { scope: 'row' },
      picker(clientName(client)),
      burst && h('span', { className: 'badge refused' }, words().unusual),
    ),
    cell('trend', strip(row, top)),
    ...numbers,
  );
}

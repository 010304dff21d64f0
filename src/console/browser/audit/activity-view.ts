import { button, fill, h, hint } from '../dom.js';
import { text } from '../text.js';
import { clientName } from '../trail-words.js';
import type { Auditor } from './auditor.js';
import { EntryTable } from './entry-table.js';
import { filterChips, FilterForm } from './filter-form.js';
import { overview } from './overview.js';
import { choices, failure, jumpTo } from './parts.js';
import { type Activity, busyUntil } from './series.js';
import type { Filter, Navigation, State } from './state.js';
import { words } from './words.js';

const WHILE_COUNTING_MS = 2000;
const BEGINNING = '1970-01-01';

/** The chart above the entries. Every change loads both, for one selection and one moment. */
export function activityView(auditor: Auditor, navigation: Navigation): HTMLElement {
  const heading = h('h2', { tabIndex: -1 });
  const entriesHeading = h('h2', { tabIndex: -1 }, words().entries);
  const ranges = h('div');
  const chips = h('div', { className: 'overview' });
  const status = h('div', { role: 'status' }, hint(text.loading));
  const body = h('div', { className: 'overview' });
  const entries = new EntryTable(auditor, (cipherId) => {
    if (narrow({ cipherId })) jumpTo(entriesHeading);
  });
  const form = new FilterForm({
    search: () => narrow({}),
    clear: () => apply({ filter: {} }),
    openRecord: (subject) => navigation.go({ view: 'subject', subject }),
  });
  let activity: Activity | undefined;
  let [latestLoad, showsAllClients] = [0, false];

  /** Adds to the filters, those that are typed but not yet searched for included. */
  function narrow(changes: Filter, range = navigation.state.range): boolean {
    return apply({ filter: { ...navigation.state.filter, ...form.read(), ...changes }, range });
  }

  function chooseRange(range: State['range']): void {
    narrow({ from: undefined, to: undefined }, range);
  }

  function apply(changes: Pick<State, 'filter'> & Partial<State>): boolean {
    if (!form.fields.accepts(changes.filter)) return false;
    navigation.note(changes);
    const { filter, range } = navigation.state;
    form.show(filter);
    heading.textContent = words().chartOf(filter.client && clientName(filter.client));
    redraw(ranges, choices(words().ranges, range, chooseRange));
    redraw(chips, ...filterChips(filter, narrow));
    chips.hidden = !chips.hasChildNodes();
    entries.expectNew();
    void load();
    return true;
  }

  /** Keeps the focus on the button of the same name, or else on the heading. */
  function redraw(part: HTMLElement, ...content: Parameters<typeof fill>[1][]): void {
    const focused = part.contains(document.activeElement) && document.activeElement;
    fill(part, ...content);
    if (!focused) return;
    const name = CSS.escape((focused as HTMLButtonElement).name ?? '');
    (part.querySelector<HTMLElement>(`[name="${name}"]`) ?? heading).focus({ preventScroll: true });
  }

  function draw(): void {
    if (!activity) return;
    const showAll = () => {
      showsAllClients = true;
      draw();
      body.querySelector<HTMLElement>('tr:last-child button')?.focus();
    };
    redraw(
      body,
      ...overview(activity, {
        filter: navigation.state.filter,
        narrow,
        goToEntries: () => jumpTo(entriesHeading),
        goToExposure: (exposure) => navigation.go({ view: 'exposure', exposure }),
        showAllClients: showsAllClients ? undefined : showAll,
      }),
    );
    // On a phone the bars scroll sideways.
    const plot = body.querySelector('.plot');
    const bar = plot?.querySelector<HTMLElement>('.bars [tabindex="0"]');
    if (plot && bar) plot.scrollLeft = bar.offsetLeft - plot.clientWidth / 2;
  }

  async function load(isRecount = false): Promise<void> {
    const thisLoad = ++latestLoad;
    const isWanted = () => thisLoad === latestLoad && status.isConnected;
    const { filter, range } = navigation.state;
    const { subject, cipherId, actor, operation, to } = filter;
    const from = filter.from ?? (range === 'all' && !to ? BEGINNING : undefined);
    try {
      const answer = await auditor.ask<Activity>('/audit/activity', {
        ...{ select: true, subject, cipherId, actor, operation, from, to },
        range: range === 'all' ? 'month' : range,
        utcOffsetMinutes: -new Date().getTimezoneOffset(),
      });
      if (!isWanted()) return;
      activity = answer;
    } catch (error) {
      if (!isWanted()) return;
      activity = undefined;
      fill(body);
      fill(status, failure(error, load));
      // The entries are the evidence, and do not need the chart.
      return entries.load(filter);
    }
    const { isCounting, selection } = activity;
    const caution = isCounting ? words().counting : !selection.isComplete && words().tooMany;
    fill(status, caution && h('p', { className: 'caution' }, caution));
    draw();
    if (isCounting) setTimeout(() => isWanted() && void load(true), WHILE_COUNTING_MS);
    if (isCounting && isRecount) return;
    const searchEarlier = from || to ? undefined : () => chooseRange('all');
    const period = { from: selection.from, to: busyUntil(activity, filter) };
    await entries.load({ ...filter, ...period }, searchEarlier);
  }

  apply({ filter: navigation.state.filter });
  const refresh = button(words().refresh, () => narrow({}));
  return h(
    'div',
    { className: 'record' },
    h(
      'section',
      { className: 'card' },
      h(
        'div',
        { className: 'card-head' },
        h('div', {}, heading, hint(words().chartHint)),
        h('div', { className: 'actions' }, ranges, refresh),
      ),
      chips,
      status,
      body,
    ),
    h('section', { className: 'card' }, entriesHeading, form.element, entries.element),
  );
}

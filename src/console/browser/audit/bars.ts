import { h } from '../dom.js';
import { text } from '../text.js';
import { type Activity, heights, nameOf, type Series, spanOf, tickOf } from './series.js';
import { type Filter, type Kind, KINDS } from './state.js';
import { formatCount, words } from './words.js';

const TICKS = 6;

/** The coloured parts of one bar, where `top` is the count that fills it. */
function stack(series: Series, bar: number, top: number, kinds: readonly Kind[]): HTMLElement[] {
  return kinds.flatMap((kind) => {
    const count = series[kind][bar] ?? 0;
    if (count === 0) return [];
    const part = h('span', { className: kind });
    // Through the style object, which the content policy allows.
    part.style.height = `${(100 * count) / top}%`;
    return part;
  });
}

/** A client's small chart. Its row has the numbers. */
export function strip(series: Series, top: number): HTMLElement {
  const bars = series.reads.map((_, bar) => h('span', {}, ...stack(series, bar, top, KINDS)));
  return h('div', { className: 'bars strip', ariaHidden: 'true' }, ...bars);
}

/** The large chart. It is one stop for the Tab key, and the arrow keys move within it. */
export function barChart(
  activity: Activity,
  series: Series,
  filter: Filter,
  narrow: (changes: Filter) => void,
): HTMLElement {
  const kinds = filter.kind ? [filter.kind] : KINDS;
  const totals = heights(series, kinds);
  const top = roundUp(Math.max(...totals));
  const bars = series.reads.map((_, bar) => {
    const span = spanOf(activity, bar);
    const isChosen = filter.from === span.from && filter.to === span.to;
    const isOutside = span.to <= (filter.from ?? '') || (!!filter.to && span.from >= filter.to);
    const total = totals[bar]?.toLocaleString(text.locale, { notation: 'compact' });
    const caption = h('small');
    caption.dataset.count = total;
    const counts = kinds.map(
      (kind) => `${words().kinds[kind]} ${formatCount(series[kind][bar] ?? 0)}`,
    );
    const label = [nameOf(activity, bar), ...counts].join('\n');
    return h(
      'button',
      {
        type: 'button',
        name: `bar ${bar}`,
        className: isOutside ? 'outside' : '',
        title: label,
        ariaLabel: label,
        ariaPressed: String(isChosen),
        tabIndex: -1,
        onclick: () => narrow(isChosen ? { from: undefined, to: undefined } : span),
      },
      ...stack(series, bar, top, kinds),
      total !== '0' && caption,
    );
  });
  const entry = bars.findLast(({ className }) => className !== 'outside') ?? bars.at(-1);
  if (entry) entry.tabIndex = 0;
  const plot = h(
    'div',
    { className: 'bars', role: 'toolbar', ariaLabel: words().overTime },
    ...bars,
  );
  plot.onkeydown = (event) => {
    const at = bars.indexOf(event.target as HTMLButtonElement);
    const moves = { ArrowLeft: at - 1, ArrowRight: at + 1, Home: 0, End: bars.length - 1 };
    const next = bars[moves[event.key as 'Home']];
    if (!next) return;
    event.preventDefault();
    for (const bar of bars) bar.tabIndex = bar === next ? 0 : -1;
    next.focus();
  };
  const axis = (className: string, labels: string[], isMajor?: (at: number) => boolean) =>
    h(
      'div',
      { className, ariaHidden: 'true' },
      ...labels.map((label, at) =>
        h('span', { className: isMajor?.(at) === false ? 'minor' : '' }, label),
      ),
    );
  const ticks = bars.map((_, bar) => tickOf(activity, bar));
  const isMajor = (bar: number) => bar % (bars.length / TICKS) === 0;
  return h(
    'div',
    { className: 'chart' },
    axis('scale', [top, top / 2, 0].map(formatCount)),
    h('div', { className: 'plot' }, plot, axis('ticks', ticks, isMajor)),
  );
}

/** To a round number whose half is whole too. */
function roundUp(count: number): number {
  if (count <= 10) return 10;
  const unit = 10 ** Math.floor(Math.log10(count)) / 5;
  return Math.ceil(count / unit) * unit;
}

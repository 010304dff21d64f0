export const KINDS = ['reads', 'writes', 'refusals', 'erasures', 'other'] as const;

export type Kind = (typeof KINDS)[number];

/** The body of a search. */
export interface Filter {
  subject?: string;
  cipherId?: string;
  client?: string;
  actor?: string;
  operation?: string;
  kind?: Kind;
  from?: string;
  to?: string;
}

/** What outlasts a change of view or language. */
export interface State {
  view: 'activity' | 'subject' | 'exposure';
  /** It bounds the selection unless the filter has a time. */
  range: 'hour' | 'day' | 'month' | 'all';
  filter: Filter;
  subject?: string;
  exposure?: Pick<Filter, 'client' | 'from' | 'to'>;
}

const FIRST: State = { view: 'activity', range: 'day', filter: {} };

/**
 * The states that Back and Forward move through. They hold subjects, and a browser writes its
 * history to disk, so it gets only a number for each.
 */
export class Navigation {
  private readonly states = new Map<unknown, State>();

  constructor(private readonly render: () => void) {
    addEventListener('popstate', () => render());
  }

  get state(): State {
    return this.states.get(history.state) ?? FIRST;
  }

  /** For a change that the view draws itself. */
  note(changes: Partial<State>): void {
    const [number, state] = [Math.random(), { ...this.state, ...changes }];
    if (JSON.stringify(state) === JSON.stringify(this.state)) return;
    this.states.set(number, state);
    history.pushState(number, '');
  }

  go(changes: Partial<State>): void {
    this.note(changes);
    this.render();
    scrollTo(0, 0);
  }

  forget(): void {
    this.states.clear();
  }
}

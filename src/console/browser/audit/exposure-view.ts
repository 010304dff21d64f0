import { button, type Child, fill, h, hint } from '../dom.js';
import { clientName } from '../trail-words.js';
import type { Auditor } from './auditor.js';
import { CsvFile } from './csv.js';
import { entryDownload } from './entry-download.js';
import { FilterFields } from './fields.js';
import { type GivenList, listInput } from './list-input.js';
import { fact, failure } from './parts.js';
import type { Activity } from './series.js';
import type { Filter, Navigation } from './state.js';
import { requestsOf } from './subject-list.js';
import { task } from './task.js';
import { formatCount, formatMoment, words } from './words.js';

interface Exposure {
  subjects: number;
  values: number;
  leases: number;
  withoutSubject: number;
  matches: string[];
  trailStartsAt: string | null;
}

/** The result for a whole list. */
interface Found {
  /** The question that it answers, as JSON. */
  question: string;
  listed: number;
  affected: number;
  matches: string[];
}

interface Work {
  list: GivenList;
  found?: Found;
}

/** Kept for as long as the reader is signed in. */
const workOf = new WeakMap<Auditor, Work>();

/** Asks for a client and a time, and shows whose values it read. */
export function exposureView(auditor: Auditor, navigation: Navigation): HTMLElement {
  const work = workOf.get(auditor) ?? { list: { text: '' } };
  workOf.set(auditor, work);
  const fields = new FilterFields(['client', 'from', 'to']);
  const clients = h('datalist', { id: 'clients' });
  fields.input('client').required = true;
  fields.input('client').setAttribute('list', clients.id);
  const form = h(
    'form',
    { className: 'filters', role: 'search' },
    ...fields.elements,
    fields.alert,
    h('div', { className: 'actions' }, h('button', { className: 'primary' }, words().count)),
    clients,
  );
  const result = h('div', { className: 'record' });
  let latestLoad = 0;

  async function load(question: Filter): Promise<void> {
    const thisLoad = ++latestLoad;
    fill(result, h('div', { role: 'status' }, hint(words().readingTrail)));
    try {
      const exposure = await auditor.ask<Exposure>('/audit/exposure', question);
      if (thisLoad !== latestLoad) return;
      const summary = summaryCard(auditor, question, exposure);
      fill(result, summary, exposure.subjects > 0 && listCard(auditor, question, work));
      summary.querySelector('h2')?.focus();
    } catch (error) {
      const retry = () => load(question);
      if (thisLoad === latestLoad) fill(result, failure(error, retry));
    }
  }

  form.onsubmit = (event) => {
    event.preventDefault();
    const exposure = fields.read();
    if (!fields.accepts(exposure)) return;
    navigation.note({ exposure });
    work.found = undefined;
    void load(exposure);
  };
  const { exposure } = navigation.state;
  fields.show(exposure ?? {});
  if (exposure) void load(exposure);
  // Only suggestions, so a failure does not matter.
  void auditor.ask<Activity>('/audit/activity', { range: 'month' }).then(
    (activity) => {
      const readers = activity.clients.filter(({ reads }) => reads.some(Boolean));
      fill(clients, ...readers.map(({ client }) => h('option', { value: client })));
    },
    () => undefined,
  );
  const card = h('section', { className: 'card' }, hint(words().exposureHint), form);
  return h('div', { className: 'record exposure' }, card, result);
}

function summaryCard(auditor: Auditor, question: Filter, exposure: Exposure): HTMLElement {
  const { client = '', from, to } = question;
  const { subjects, values, leases, withoutSubject, trailStartsAt } = exposure;
  const zoned = (time?: string | null) => time && formatMoment(time, 'zoned');
  const reads = { kind: 'reads', from, to } as const;
  const filters: Filter[] = [{ ...reads, client }];
  // The user service decrypts for its API clients, and names them as the actor.
  if (auditor.namespace === 'users') filters.push({ ...reads, actor: `client:${client}` });
  const caution = (message: string) => h('p', { className: 'caution' }, message);
  const startsLate = trailStartsAt && (!from || from < trailStartsAt);
  return h(
    'section',
    { className: 'card' },
    h('h2', { tabIndex: -1 }, words().affected(subjects)),
    h(
      'dl',
      { className: 'facts' },
      fact(words().client, clientName(client)),
      fact(words().from, zoned(from) || words().theStart),
      fact(words().to, zoned(to) || words().now),
      fact(words().valuesRead, formatCount(values)),
      fact(words().withoutSubject, formatCount(withoutSubject)),
    ),
    values + withoutSubject === 0 && caution(words().readNothing),
    leases > 0 && caution(words().leased(leases)),
    withoutSubject > 0 && caution(words().untraced),
    startsLate && hint(words().trailStarts(formatMoment(trailStartsAt, 'zoned'))),
    values + withoutSubject > 0 && entryDownload(auditor, () => filters),
  );
}

function listCard(auditor: Auditor, question: Filter, work: Work): HTMLElement {
  const asked = JSON.stringify(question);
  const result = h('div', { className: 'overview', role: 'status' });
  let changes = 0;
  const show = (found?: Found) => {
    work.found = found;
    fill(result, ...(found ? foundParts(found) : []));
  };
  const input = listInput(work.list, () => {
    changes++;
    show();
  });
  const find = task(
    words().findAffected,
    async (report) => {
      show();
      const list = await input.read();
      const found: Found = { question: asked, listed: list.count, affected: 0, matches: [] };
      const changesBefore = changes;
      let checked = 0;
      for (const subjects of requestsOf(list)) {
        report(words().checked(checked, list.spellings.size));
        const answer = await auditor.ask<Exposure>('/audit/exposure', { ...question, subjects });
        found.matches.push(...answer.matches);
        found.affected = answer.subjects;
        checked += subjects.length;
      }
      report('');
      if (changes === changesBefore) show(found);
      return undefined;
    },
    'primary',
  );
  if (work.found?.question === asked) show(work.found);
  const heading = h('h2', {}, words().whichPeople);
  return h('section', { className: 'card' }, heading, input.element, find, result);
}

function foundParts({ listed, affected, matches }: Found): Child[] {
  const save = () => {
    const file = new CsvFile(['subject']);
    file.add(matches.map((subject) => [subject]));
    file.save('affected-subjects.csv');
  };
  const missing = affected - matches.length;
  return [
    h('p', {}, h('strong', {}, words().found(matches.length, listed))),
    missing > 0 && h('p', { className: 'caution' }, words().notInList(missing)),
    matches.length > 0 && button(words().downloadAffected, save, 'primary'),
  ];
}

import type { Page } from '../api.js';
import type { Entry } from '../trail-words.js';
import type { Auditor } from './auditor.js';
import { CsvFile } from './csv.js';
import type { Filter } from './state.js';
import { task } from './task.js';
import { words } from './words.js';

const COLUMNS: (keyof Entry)[] = [
  ...(['time', 'client', 'actor', 'reason', 'operation', 'outcome'] as const),
  ...(['cipherId', 'target', 'requestId'] as const),
];

/** A button that saves every entry that the filters find, one filter after the other. */
export function entryDownload(auditor: Auditor, filters: () => Filter[]): HTMLElement {
  return task(words().downloadEntries, async (report) => {
    const file = new CsvFile(COLUMNS);
    for (const filter of filters())
      for (let cursor: string | null | undefined; cursor !== null;) {
        const body: object = { ...filter, cursor, limit: 1000 };
        const page = await auditor.ask<Page<Entry>>('/audit/search', body);
        file.add(page.items.map((entry) => COLUMNS.map((column) => entry[column])));
        report(words().entriesSoFar(file.rows));
        cursor = page.nextCursor ?? null;
      }
    file.save('audit-entries.csv');
    return words().entriesSaved(file.rows);
  });
}

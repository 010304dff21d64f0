import type { Command } from 'commander';
import { JournalWriter } from '../cipher/erasure/journal/journal-writer';
import { Restrictions } from '../cipher/erasure/restrictions/restrictions';
import {
  type HoldItem,
  HoldRequest,
  HoldSearch,
  ReleaseRequest,
} from '../cipher/erasure/restrictions/restrictions.dto';
import { SubjectKeys } from '../cipher/erasure/subject-keys';
import { checkName } from '../common/access/name';
import type { Operation } from '../common/access/operations';
import type { ClientOrigin } from '../common/access/origin';
import { KeysDatabase } from '../common/database/database';
import { validated } from '../common/http/validation';
import { cipherSide } from './locations';
import { jsonOption, note, report, type ReportOptions, table } from './output';
import { run, type Run } from './run';

type Options<Request> = ReportOptions & Request & { namespace: string };

export function addHoldCommands(program: Command): void {
  const hold = program.command('hold').description("keep a subject's keys under a legal hold");
  const command = (name: string, description: string) =>
    hold
      .command(name)
      .description(description)
      .requiredOption('--namespace <name>', 'the namespace of the subject')
      .addOption(jsonOption());

  command('create', 'place a hold, and print its id')
    .requiredOption('--subject <subject>', 'whose keys to keep')
    .option('--category <name>', "only the key of this category's sealed values")
    .requiredOption('--reason <text>', 'why, such as the number of a case')
    .action(({ json, namespace, ...fields }: Options<HoldRequest>) => {
      const request = validated(HoldRequest, fields);
      return inNamespace('hold', namespace, async ({ app }, origin) => {
        const id = await app.get(Restrictions).hold(origin, request);
        const keys = await app
          .get(SubjectKeys)
          .list(origin, { subject: request.subject, limit: 1 });
        if (keys.items.length === 0)
          note('Warning: this subject has no live key. Check its spelling, and the namespace.');
        report({ json }, { id }, id);
      });
    });

  command('release <id>', 'end a hold')
    .requiredOption('--reason <text>', 'why')
    .action((id: string, { json, namespace, reason }: Options<ReleaseRequest>) => {
      const request = validated(ReleaseRequest, { id, reason });
      return inNamespace('hold.release', namespace, async ({ app }, origin) => {
        await app.get(Restrictions).release(origin, request);
        report({ json }, { id }, `Released the hold ${id}.`);
      });
    });

  command('list', 'show the holds that stand')
    .option('--subject <subject>', 'only those on this subject')
    .action(({ json, namespace, ...fields }: Options<HoldSearch>) => {
      const search = { ...validated(HoldSearch, fields), limit: 1000 };
      return inNamespace('hold.search', namespace, async ({ app }, origin) => {
        const holds: HoldItem[] = [];
        do {
          const { items, nextCursor } = await app.get(Restrictions).search(origin, search);
          holds.push(...items);
          search.cursor = nextCursor ?? undefined;
        } while (search.cursor);
        const rows = holds.map(({ id, placedAt, client, category, reason }) => {
          // Quoted, so that a caller's text cannot pass for a row or steer the terminal.
          return [id, placedAt, client, category ?? '-', JSON.stringify(reason)];
        });
        const header = ['ID', 'PLACED', 'CLIENT', 'CATEGORY', 'REASON'];
        report({ json }, { holds }, rows.length > 0 ? table([header, ...rows]) : 'No hold stands.');
      });
    });
}

function inNamespace(
  operation: Operation,
  namespace: string,
  work: (run: Run, origin: ClientOrigin) => Promise<void>,
): Promise<void> {
  checkName(namespace, 'a namespace');
  return run({ operation, locations: cipherSide() }, async (started) => {
    const { app, origin } = started;
    if (operation !== 'hold.search')
      await app
        .get(JournalWriter)
        .assertSet(app.get(KeysDatabase).manager, 'lose a change to a hold that is not in it');
    await work(started, { ...origin, namespace });
  });
}

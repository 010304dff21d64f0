import type { Command } from 'commander';
import { DeadlineCorrection } from '../cipher/erasure/deadline-correction';
import { JournalReader } from '../cipher/erasure/journal/journal-reader';
import { UndoReport } from '../cipher/erasure/undo-report';
import { type Selection, WaitingShreds } from '../cipher/erasure/waiting-shreds';
import { checkName } from '../common/access/name';
import { OperatorError } from '../common/base/errors';
import { time } from './arguments';
import { addFinalityCommands } from './erasure-finality';
import { addJournalCommands, assertJournalSet } from './erasure-journal';
import { cipherSide } from './locations';
import { counted, jsonOption, note, report, type ReportOptions, table } from './output';
import { run } from './run';

const JOURNAL_LOST =
  'Accepted the loss of the erasure journal. Take a new backup: a restore of an earlier one undoes the erasures made since then. If this store was restored, repeat them now.';

interface UndoOptions extends ReportOptions {
  namespace: string;
  subject?: string;
  requestId?: string;
  client?: string;
  since?: number;
}

export function addErasureCommands(program: Command): void {
  const erasure = program.command('erasure').description('undo shreds, and make erasures final');

  erasure
    .command('list')
    .description('show the shreds that can still be undone')
    .option('--namespace <name>', 'only those of this namespace')
    .addOption(jsonOption())
    .action((options: ReportOptions & { namespace?: string }) =>
      run({ operation: 'erasure.list', locations: cipherSide() }, async ({ app, record }) => {
        await record();
        // No server may have run since a leap of the clock was corrected.
        await app.get(DeadlineCorrection).run();
        const waiting = await app.get(WaitingShreds).list(options.namespace);
        const rows = waiting.map((shred) => [
          shred.namespace,
          shred.client,
          shred.requestId,
          shred.keys,
          shred.shreddedAt,
          shred.destroyAt,
        ]);
        const header = ['NAMESPACE', 'CLIENT', 'REQUEST ID', 'KEYS', 'SHREDDED', 'DESTROYED AT'];
        report(options, { waiting }, rows.length > 0 ? table([header, ...rows]) : 'No key waits.');
      }),
    );

  erasure
    .command('undo')
    .description('bring back keys whose undo window is still open')
    .requiredOption('--namespace <name>', 'the namespace of the keys')
    .option('--subject <subject>', 'all waiting keys of this subject')
    .option('--request-id <id>', 'those of this request')
    .option('--client <name>', 'those that this client shredded, with --since')
    .option('--since <time>', 'at or after this time', time)
    .addOption(jsonOption())
    .action((options: UndoOptions) => {
      checkName(options.namespace, 'a namespace');
      const selection = selectionOf(options);
      return run(
        { operation: 'erasure.undo', locations: cipherSide() },
        async ({ app, origin }) => {
          const undo = new UndoReport();
          await app.get(WaitingShreds).undo(origin, options.namespace, selection, undo);
          reportUndo(options, undo);
        },
      );
    });

  erasure
    .command('accept-journal-loss')
    .description(
      'go on with the journal that FIELDKEY_ERASURE_JOURNAL names, in place of a lost one',
    )
    .addOption(jsonOption())
    .action((options: ReportOptions) => {
      assertJournalSet();
      return run(
        { operation: 'erasure.journal-loss', locations: cipherSide(), missingJournal: 'accept' },
        ({ app }) => {
          const accepted = app.get(JournalReader).hasAcceptedLoss;
          report(
            options,
            { accepted },
            accepted ? JOURNAL_LOST : 'The erasure journal is not lost.',
          );
          return Promise.resolve();
        },
      );
    });

  addJournalCommands(erasure);
  addFinalityCommands(erasure);
}

function reportUndo(options: ReportOptions, undo: UndoReport): void {
  const { hasUndone, restored, reopened, tooLate, stillErased } = undo;
  const late = `too late for ${counted(tooLate, 'key')}, whose undo window has ended`;
  if (!hasUndone && reopened === 0)
    throw new OperatorError(
      `no such key waits${tooLate > 0 ? `: it is ${late}` : ', or its undo window has ended'}; see "fieldkey erasure list"`,
    );
  const reasons = stillErased.map(
    ({ keys, client, requestId, shreddedAt }) =>
      `Still erased: ${counted(keys, 'key')} that the client ${client} also shredded, in request ${requestId} at ${shreddedAt}.`,
  );
  if (reopened > 0) reasons.unshift(`Reopened ${counted(reopened, 'subject')}.`);
  if (options.json) reasons.forEach((reason) => note(reason));
  report(options, { restored }, `Brought back ${counted(restored, 'key')}.`, ...reasons);
  if (tooLate > 0)
    throw new OperatorError(`the undo came ${late}; only a backup can still have those`);
}

function selectionOf({ subject, requestId, client, since }: UndoOptions): Selection {
  const given = [subject, requestId, client, since].filter((value) => value !== undefined).length;
  if (given === 1 && subject) return { subject };
  if (given === 1 && requestId) return { requestId };
  if (given === 2 && client && since !== undefined) return { client, since };
  throw new OperatorError(
    'say which shreds to undo; give one of --subject, --request-id, or --client with --since',
  );
}

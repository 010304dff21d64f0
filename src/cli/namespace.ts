import { type Command, InvalidArgumentError } from 'commander';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  LEASE_TIME,
  NAMESPACE_REFRESH_MS,
  Namespaces,
  UNDO_WINDOW,
} from '../cipher/erasure/namespaces';
import { OperatorError } from '../common/base/errors';
import { type DurationLimit, formatDuration, parseDuration } from '../common/base/time';
import { cipherSide } from './locations';
import { jsonOption, note, report, type ReportOptions, table } from './output';
import { run } from './run';

interface SetOptions extends ReportOptions {
  undoWindow?: number;
  requireSubject?: boolean;
  leaseTime?: number;
}

export function addNamespaceCommands(program: Command): void {
  const namespace = program
    .command('namespace')
    .description("set how a namespace's values are erased");

  namespace
    .command('set <name>')
    .description('change the settings given; they hold for later requests')
    .option(
      '--undo-window <time>',
      'how long a shred can be undone, as in 7d, 12h or 0',
      duration(UNDO_WINDOW),
    )
    .option(
      '--lease-time <time>',
      'how long a client may keep a leased key, as in 30s, 5m or 0',
      duration(LEASE_TIME),
    )
    .option('--require-subject', 'refuse to encrypt a value without a subject')
    .option('--no-require-subject', 'allow that again')
    .addOption(jsonOption())
    .action((name: string, options: SetOptions) => {
      const { undoWindow: undoWindowSeconds, requireSubject, leaseTime: leaseSeconds } = options;
      const changes = { undoWindowSeconds, requireSubject, leaseSeconds };
      if (Object.values(changes).every((value) => value === undefined))
        throw new OperatorError(
          'nothing to set; give --undo-window, --require-subject or --no-require-subject, or --lease-time',
        );
      return run(
        { operation: 'namespace.set', locations: cipherSide() },
        async ({ app, origin }) => {
          const namespaces = app.get(Namespaces);
          const result = await namespaces.set(origin, name, changes);
          if (!(await namespaces.list()).find((row) => row.name === name)?.clients.length)
            note(`Warning: no client uses the namespace ${name}. Check its spelling.`);
          // Running servers have read it by then.
          if (requireSubject !== undefined) await sleep(1.5 * NAMESPACE_REFRESH_MS);
          const subject = result.requireSubject ? 'required' : 'optional';
          const lease = result.leaseSeconds
            ? `, lease time ${formatDuration(result.leaseSeconds)}`
            : '';
          report(
            options,
            result,
            `${name}: undo window ${formatDuration(result.undoWindowSeconds)}, subject ${subject}${lease}.`,
          );
        },
      );
    });

  namespace
    .command('list')
    .description('show each namespace with its settings and clients')
    .addOption(jsonOption())
    .action((options: ReportOptions) =>
      run({ operation: 'namespace.list', locations: cipherSide() }, async ({ app, record }) => {
        await record();
        const namespaces = await app.get(Namespaces).list();
        const leaseColumn = namespaces.some(({ leaseSeconds }) => leaseSeconds)
          ? ['LEASE TIME']
          : [];
        const rows = namespaces.map((row) => [
          row.name,
          formatDuration(row.undoWindowSeconds),
          row.requireSubject ? 'required' : 'optional',
          row.clients.join(',') || '-',
          ...leaseColumn.map(() => formatDuration(row.leaseSeconds ?? 0)),
        ]);
        report(
          options,
          { namespaces },
          table([['NAMESPACE', 'UNDO WINDOW', 'SUBJECT', 'CLIENTS', ...leaseColumn], ...rows]),
        );
      }),
    );
}

function duration(limit: DurationLimit): (text: string) => number {
  return (text) => {
    const seconds = parseDuration(text, limit);
    if (seconds === undefined) throw new InvalidArgumentError(`Give ${limit.form}.`);
    return seconds;
  };
}

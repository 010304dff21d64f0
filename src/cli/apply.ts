import type { Command } from 'commander';
import { setTimeout as sleep } from 'node:timers/promises';
import { Applier } from '../cipher/apply/applier';
import { type Change, describeDifference, EMPTY_STORE, plan } from '../cipher/apply/plan';
import { readSetup } from '../cipher/apply/setup';
import { MAX_GRACE_SECONDS } from '../cipher/clients/client-admin';
import { NAMESPACE_REFRESH_MS } from '../cipher/erasure/namespaces';
import { SECOND } from '../common/base/time';
import { wholeNumber } from './arguments';
import { cipherSide, isMissing } from './locations';
import { counted, jsonOption, report, type ReportOptions } from './output';
import { run } from './run';

interface Options extends ReportOptions {
  dryRun?: boolean;
  prune?: boolean;
  grace: number;
}

export function addApplyCommand(program: Command): void {
  program
    .command('apply <file>')
    .description('make namespaces, issuers and clients match a YAML or JSON file')
    .option('--dry-run', 'print the differences, and change nothing')
    .option('--prune', 'revoke clients and remove issuers that only an earlier file listed')
    .option(
      '--grace <seconds>',
      'how long a replaced token goes on working',
      wholeNumber(0, MAX_GRACE_SECONDS),
      0,
    )
    .addOption(jsonOption())
    .action(async (file: string, options: Options) => {
      reportChanges(options, await applyFile(file, options));
    });
}

async function applyFile(file: string, { dryRun, prune = false, grace }: Options) {
  const [setup, locations] = [readSetup(file), cipherSide()];
  if (locations.keys && isMissing(locations.keys)) {
    // Neither a dry run nor a faulty file makes a store.
    const changes = plan(setup, EMPTY_STORE, prune);
    if (dryRun) return changes;
  }
  const options = { prune, graceMs: grace * SECOND };
  return run({ operation: 'apply', locations, mayCreate: true }, async ({ app, origin }) => {
    if (dryRun) return app.get(Applier).preview(setup, options);
    const changes = await app.get(Applier).apply(origin, setup, options);
    const differences = changes.flatMap((change) => change.differences);
    // Running servers have read it by then.
    if (differences.some(({ setting }) => setting === 'requireSubject'))
      await sleep(1.5 * NAMESPACE_REFRESH_MS);
    return changes;
  });
}

function reportChanges({ json, dryRun = false }: Options, all: Change[]): void {
  const changes = all.map(({ kind, name, action, differences }) => ({
    kind,
    name,
    action,
    differences,
  }));
  const count = counted(changes.length, 'change');
  const summary = dryRun ? `Would make ${count}. Nothing was changed.` : `Made ${count}.`;
  report(
    { json },
    { dryRun, changes },
    ...changes.flatMap(({ kind, name, action, differences }) => [
      `${action} ${kind} ${name}`,
      ...differences.map((difference) => `  ${describeDifference(difference)}`),
    ]),
    changes.length > 0 ? summary : 'No changes: the store matches the file.',
  );
}

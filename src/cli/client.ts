import type { Command } from 'commander';
import {
  ClientAdmin,
  type ClientLimits,
  MAX_GRACE_SECONDS,
  MAX_RATE_LIMIT,
  type NewClient,
} from '../cipher/clients/client-admin';
import type { ClientRow } from '../cipher/clients/client.entity';
import { SCOPES } from '../common/access/caller';
import { newToken } from '../common/access/token';
import { LIMITS } from '../common/base/limits';
import { OperatorError } from '../common/base/errors';
import { formatTime, HOUR, SECOND } from '../common/base/time';
import { wholeNumber } from './arguments';
import { cipherSide } from './locations';
import { jsonOption, note, report, type ReportOptions, table } from './output';
import { run } from './run';

const SHOWN_ONCE = 'The token is shown only this once.';
const SOME_SCOPES = `some of ${SCOPES.join(',')}`;
const RATE_LIMIT = 'requests a second on each instance';
const READS_PER_HOUR = 'decrypted values, blind indexes, reveals and lookups, on all instances';
const CATEGORIES = 'let it reach only sealed values of these categories';

type LimitOptions = Partial<Record<keyof ClientLimits, number | string>>;
type SetOptions = ReportOptions & LimitOptions & { scopes?: string[] };

export function addClientCommands(program: Command): void {
  const client = program.command('client').description('manage API clients');

  client
    .command('create <name>')
    .description('make a client and print its token')
    .requiredOption('--scopes <list>', SOME_SCOPES, asList)
    .option('--namespace <namespace>', "whose keys it may use (default: the client's name)")
    .option('--certificate-name <name>', 'accept the token only with this client certificate')
    .option('--rate-limit <n>', RATE_LIMIT, wholeNumber(1, MAX_RATE_LIMIT))
    .option('--reads-per-hour <n>', READS_PER_HOUR, wholeNumber(1, LIMITS.readsPerHour))
    .option('--categories <list>', CATEGORIES, withoutSpaces)
    .addOption(jsonOption())
    .action((name: string, options: ReportOptions & Omit<NewClient, 'name'>) =>
      run(
        { operation: 'client.create', locations: cipherSide(), mayCreate: true },
        async ({ app, origin }) => {
          const namespace = options.namespace ?? name;
          const joins = await app.get(ClientAdmin).isNamespaceInUse(namespace);
          const token = await app.get(ClientAdmin).create(origin, { ...options, name });
          if (joins)
            note(
              `The namespace ${namespace} already exists: this client joins it and shares its keys.`,
            );
          if (!options.json)
            note(`Made the client ${name} in the namespace ${namespace}. ${SHOWN_ONCE}`);
          report(options, { client: name, namespace, scopes: options.scopes, token }, token);
        },
      ),
    );

  client
    .command('set <name>')
    .description("change a client's scopes or limits, within 5 seconds; `off` lifts a limit")
    .option('--scopes <list>', `${SOME_SCOPES}, in place of those it has`, asList)
    .option('--rate-limit <n>', RATE_LIMIT, limit(MAX_RATE_LIMIT))
    .option('--reads-per-hour <n>', READS_PER_HOUR, limit(LIMITS.readsPerHour))
    .option('--categories <list>', CATEGORIES, withoutSpaces)
    .addOption(jsonOption())
    .action((name: string, { json, scopes, ...given }: SetOptions) => {
      const limits = Object.entries(given).map(
        ([key, n]) => [key, n === 'off' ? null : n] as const,
      );
      if (limits.length === 0 && !scopes)
        throw new OperatorError(
          'nothing to set; give --reads-per-hour or --rate-limit, or --categories or --scopes',
        );
      return run({ operation: 'client.set', locations: cipherSide() }, async ({ app, origin }) => {
        const row = await app
          .get(ClientAdmin)
          .set(origin, name, Object.fromEntries(limits), scopes);
        if (!scopes) return reportLimits({ json }, row);
        const shown = { ...limitsOf(row), scopes: row.scopes.split(',') };
        report({ json }, shown, `The client ${name} now has the scopes ${row.scopes}.`);
      });
    });

  client
    .command('token')
    .description("print a random token for apply's tokenFile; it needs no store")
    .addOption(jsonOption())
    .action((options: ReportOptions) => {
      const token = newToken();
      report(options, { token }, token);
    });

  client
    .command('list')
    .description('show all clients, without their tokens')
    .option('--limits', 'show the rate limits, read budgets and categories instead')
    .addOption(jsonOption())
    .action((options: ReportOptions & { limits?: boolean }) =>
      run({ operation: 'client.list', locations: cipherSide() }, async ({ app, record }) => {
        await record();
        const stored = await app.get(ClientAdmin).list();
        if (options.limits) return reportLimits(options, stored);
        const clients = stored.map(describe);
        const rows = clients.map((row) => [
          row.client,
          row.namespace,
          row.revokedAt ? 'revoked' : 'active',
          row.certificateName ?? '-',
          row.scopes.join(','),
        ]);
        report(
          options,
          clients,
          table([['CLIENT', 'NAMESPACE', 'STATE', 'CERTIFICATE', 'SCOPES'], ...rows]),
        );
      }),
    );

  client
    .command('rotate <name>')
    .description('print a new token; the old one works through the grace time')
    .option('--grace <seconds>', 'the grace time', wholeNumber(0, MAX_GRACE_SECONDS), HOUR / SECOND)
    .addOption(jsonOption())
    .action((name: string, options: ReportOptions & { grace: number }) =>
      run({ operation: 'client.rotate', locations: cipherSide() }, async ({ app, origin }) => {
        const graceEnd = Date.now() + options.grace * SECOND;
        const token = await app.get(ClientAdmin).rotate(origin, name, graceEnd);
        const oldTokenExpiresAt = formatTime(graceEnd);
        if (!options.json) note(`The old token works until ${oldTokenExpiresAt}. ${SHOWN_ONCE}`);
        report(options, { client: name, token, oldTokenExpiresAt }, token);
      }),
    );

  client
    .command('revoke <name>')
    .description("end a client's tokens within 5 seconds; its namespace's keys stay")
    .addOption(jsonOption())
    .action((name: string, options: ReportOptions) =>
      run({ operation: 'client.revoke', locations: cipherSide() }, async ({ app, origin }) => {
        await app.get(ClientAdmin).revoke(origin, name);
        report(options, { client: name, revoked: true }, `Revoked the client ${name}.`);
      }),
    );
}

function asList(list: string): string[] {
  return list.split(/\s*,\s*/);
}

function withoutSpaces(list: string): string {
  return list.trim().replace(/\s*,\s*/g, ',');
}

function limit(max: number): (text: string) => number | 'off' {
  return (text) => (text === 'off' ? text : wholeNumber(1, max)(text));
}

function limitsOf({ name: client, rateLimit, readsPerHour, categories }: ClientRow) {
  return { client, rateLimit, readsPerHour, categories: categories?.split(',') };
}

function reportLimits(options: ReportOptions, shown: ClientRow | ClientRow[]): void {
  const limits = [shown].flat().map(limitsOf);
  const columns = ['CLIENT', 'REQUESTS A SECOND', 'READS AN HOUR'];
  if (limits.some(({ categories }) => categories)) columns.push('CATEGORIES');
  const rows = limits.map((row) =>
    Object.values(row)
      .slice(0, columns.length)
      .map((value) => String(value ?? '-')),
  );
  report(options, Array.isArray(shown) ? limits : limits[0], table([columns, ...rows]));
}

function describe(row: ClientRow) {
  const { name: client, namespace, certificateName, rateLimit } = row;
  const createdAt = formatTime(row.createdAt);
  const revokedAt = row.revokedAt === null ? null : formatTime(row.revokedAt);
  const scopes = row.scopes.split(',');
  const limits = { rateLimit, categories: row.categories?.split(',') };
  return { client, namespace, scopes, certificateName, ...limits, createdAt, revokedAt };
}

import { formatDuration } from '../../common/base/time';
import type { ClientRow } from '../clients/client.entity';
import type { Namespace } from '../erasure/namespaces';
import type { Issuer } from '../issuers/issuer';
import { type ClientSettings, type Declared, refuseClashes, type Setup } from './setup';

/** What the store holds. An issuer whose row cannot be trusted has only its name. */
export interface Stored {
  namespaces: Namespace[];
  issuers: (Issuer | Pick<Issuer, 'name'>)[];
  clients: ClientRow[];
}

export const EMPTY_STORE: Stored = { namespaces: [], issuers: [], clients: [] };

/** Null is a setting that is off. No token or hash of one is ever shown. */
export interface Difference {
  setting: string;
  from: unknown;
  to: unknown;
}

interface ChangeOf<Kind, Before, After> {
  kind: Kind;
  name: string;
  action: 'create' | 'change' | 'revoke' | 'remove';
  differences: Difference[];
  before?: Before;
  after?: After;
}

export type Change =
  | ChangeOf<'namespace', Namespace, Required<Namespace>>
  | ChangeOf<'issuer', unknown, Issuer>
  | ChangeOf<'client', ClientRow, ClientSettings>;

type Shown = Record<string, unknown>;

/** The changes that make the store match the file. It does no I/O. */
export function plan(setup: Setup, stored: Stored, prunes: boolean): Change[] {
  const issuers = unlisted(stored.issuers, setup.issuers);
  const active = stored.clients.filter(({ revokedAt }) => revokedAt === null);
  const clients = unlisted(active, setup.clients);
  const revoked = clients.filter(({ isDeclared }) => prunes && isDeclared);
  const changes: Change[] = [
    ...setup.namespaces.map(({ settings }) => {
      // A namespace needs no making: every name has the defaults.
      const defaults = { name: settings.name, undoWindowSeconds: 0, requireSubject: false };
      const before = named(stored.namespaces, settings) ?? defaults;
      return compare('namespace', before, settings, showNamespace);
    }),
    ...setup.issuers.map(({ settings }) =>
      compare('issuer', named(stored.issuers, settings), settings, showIssuer),
    ),
    ...setup.clients.map((client) => planClient(client, named(stored.clients, client.settings))),
  ].filter(({ differences }) => differences.length > 0);
  refuseClashes(setup, {
    issuers: prunes ? [] : issuers.filter((issuer) => 'url' in issuer),
    clients: clients.filter((client) => !revoked.includes(client)),
  });
  for (const before of revoked)
    changes.push({ kind: 'client', name: before.name, action: 'revoke', differences: [], before });
  for (const { name } of prunes ? issuers : [])
    changes.push({ kind: 'issuer', name, action: 'remove', differences: [] });
  return changes;
}

export function describeDifference({ setting, from, to }: Difference): string {
  const word = (value: unknown) => (typeof value === 'string' ? value : JSON.stringify(value));
  const target = to === null ? 'off' : word(to);
  return from === null ? `${setting}: ${target}` : `${setting}: ${word(from)} -> ${target}`;
}

function planClient({ settings, entry }: Declared<ClientSettings>, row?: ClientRow): Change {
  const before = row?.revokedAt ? undefined : row;
  // With neither a token file nor an identity, a client keeps the token that it has.
  const tokenHash = settings.tokenHash ?? (settings.identity ? null : (before?.tokenHash ?? null));
  if (!tokenHash && !settings.identity)
    entry.fault('this client could never call; give it an identity or a tokenFile');
  const change = compare('client', before, { ...settings, tokenHash }, showClient);
  if (tokenHash !== (before?.tokenHash ?? null)) {
    const [from, to] = [before?.tokenHash ? 'old' : null, tokenHash && 'new'];
    change.differences.push({ setting: 'token', from, to });
  }
  if (before && !before.isDeclared)
    change.differences.push({ setting: 'declared', from: false, to: true });
  if (row?.revokedAt) change.differences.push({ setting: 'revoked', from: true, to: false });
  return change;
}

function compare<const Kind, Before, After extends { name: string }>(
  kind: Kind,
  before: Before | undefined,
  after: After,
  show: (settings: Before | After) => Shown,
): ChangeOf<Kind, Before, After> {
  const [old, wanted] = [before ? show(before) : {}, show(after)];
  const differences = Object.keys({ ...wanted, ...old })
    .map((setting) => ({ setting, from: old[setting] ?? null, to: wanted[setting] ?? null }))
    .filter(({ from, to }) => JSON.stringify(from) !== JSON.stringify(to));
  const action = before ? 'change' : 'create';
  return { kind, name: after.name, action, differences, before, after };
}

function showNamespace({ undoWindowSeconds, requireSubject, leaseSeconds = 0 }: Namespace): Shown {
  const [undoWindow, leaseTime] = [undoWindowSeconds, leaseSeconds].map(formatDuration);
  return { undoWindow, requireSubject, leaseTime };
}

function showIssuer(issuer: Stored['issuers'][number]): Shown {
  return { ...issuer, name: undefined };
}

function showClient(client: ClientSettings): Shown {
  const { namespace, certificateName, rateLimit, readsPerHour } = client;
  const [scopes, categories] = [client.scopes, client.categories].map((list) =>
    list?.split(',').sort().join(','),
  );
  const identity: unknown = client.identity && JSON.parse(client.identity);
  return { namespace, scopes, identity, categories, certificateName, rateLimit, readsPerHour };
}

function named<Item extends { name: string }>(items: Item[], { name }: { name: string }) {
  return items.find((item) => item.name === name);
}

function unlisted<Item extends { name: string }>(
  stored: Item[],
  declared: Declared<{ name: string }>[],
): Item[] {
  return stored.filter(({ name }) => !declared.some(({ settings }) => settings.name === name));
}

import { USERS_NAMESPACE } from '../../common/access/caller';
import { checkSuppliedToken, hashToken, LOGIN_ISSUER } from '../../common/access/token';
import { LIMITS } from '../../common/base/limits';
import { readSecretFile } from '../../common/files/setting-file';
import {
  checkCategories,
  checkCertificateName,
  checkScopes,
  MAX_RATE_LIMIT,
} from '../clients/client-admin';
import type { ClientRow } from '../clients/client.entity';
import type { Identity } from '../clients/identity';
import { checkUndoWindow, LEASE_TIME, type Namespace, UNDO_WINDOW } from '../erasure/namespaces';
import type { Issuer } from '../issuers/issuer';
import { type Entry, type Reader, SourceFile } from './entry';
import * as read from './values';

export type ClientSettings = Omit<
  ClientRow,
  'previousTokenHash' | 'previousTokenExpiresAt' | 'createdAt' | 'revokedAt'
>;

/** With its place in the file, for faults that only the store shows. */
export interface Declared<Settings> {
  settings: Settings;
  entry: Entry;
}

export interface Setup {
  file: SourceFile;
  namespaces: Declared<Required<Namespace>>[];
  issuers: Declared<Issuer>[];
  clients: Declared<ClientSettings>[];
}

const NAMESPACE = ['name', 'undoWindow', 'requireSubject', 'leaseTime'];
const ISSUER = ['name', 'url', 'audience', 'jwksUrl', 'jwksFile', 'caFile', 'tokenFile', 'signIn'];
const CLIENT = [
  ...['name', 'namespace', 'scopes', 'identity', 'tokenFile'],
  ...['categories', 'certificateName', 'rateLimit', 'readsPerHour'],
];

/** Reads and checks the whole file. It opens no store, and contacts nobody. */
export function readSetup(path: string): Setup {
  const file = new SourceFile(path);
  const root = file.root(['namespaces', 'issuers', 'clients']);
  const list = <Settings>(name: string, known: string[], settingsOf: (entry: Entry) => Settings) =>
    root.list(name, known).map((entry) => ({ entry, settings: settingsOf(entry) }));
  const namespaces = list('namespaces', NAMESPACE, readNamespace);
  const issuers = list('issuers', ISSUER, readIssuer);
  const issuerNames = issuers.map(({ settings }) => settings.name);
  const clients = list('clients', CLIENT, (entry) => readClient(entry, issuerNames));
  const setup = { file, namespaces, issuers, clients };
  for (const declared of [namespaces, issuers, clients])
    refuseRepeats<{ name: string }>(declared, [], 'name', ({ name }) => name);
  refuseClashes(setup, { issuers: [], clients: [] });
  return setup;
}

/** A token must lead to one issuer and one client, counting those that stay in the store. */
export function refuseClashes(
  { file, issuers, clients }: Setup,
  staying: { issuers: Issuer[]; clients: ClientSettings[] },
): void {
  const tokensOf = ({ url, audience }: Issuer) => url && audience && `${url}\n${audience}`;
  refuseRepeats(issuers, staying.issuers, 'audience', tokensOf, 'url and audience');
  refuseRepeats(clients, staying.clients, 'identity', ({ identity }) => identity);
  refuseRepeats(clients, staying.clients, 'tokenFile', ({ tokenHash }) => tokenHash, 'token');
  file.stopAtFaults();
}

function refuseRepeats<Settings extends { name: string }>(
  declared: Declared<Settings>[],
  staying: Settings[],
  field: string,
  keyOf: (settings: Settings) => string | null,
  what = field,
): void {
  const holders = new Map(
    staying.map((other) => [keyOf(other), `${other.name}, which is in the store,`]),
  );
  for (const { entry, settings } of declared) {
    const [key, holder] = [keyOf(settings), holders.get(keyOf(settings))];
    if (key && holder) entry.fault(`${holder} has the same ${what}`, field);
    holders.set(key, 'an earlier entry');
  }
}

function readNamespace(entry: Entry): Required<Namespace> {
  const name = entry.required('name', read.plainName);
  const undoWindow = read.checked(read.seconds(UNDO_WINDOW), (seconds) =>
    checkUndoWindow(name, seconds),
  );
  return {
    name,
    undoWindowSeconds: entry.optional('undoWindow', undoWindow) ?? 0,
    requireSubject: entry.optional('requireSubject', read.flag) ?? false,
    leaseSeconds: entry.optional('leaseTime', read.seconds(LEASE_TIME)) ?? 0,
  };
}

function readIssuer(entry: Entry): Issuer {
  const hasOwnKeys = entry.has('jwksUrl') || entry.has('jwksFile');
  if (entry.has('jwksUrl') && entry.has('jwksFile'))
    entry.fault('give jwksUrl or jwksFile, not both', 'jwksFile');
  const signIn = readSignIn(entry);
  // Only discovery makes a request of it.
  const url = entry.required('url', hasOwnKeys && !signIn ? read.text : read.secureUrl);
  if (url === LOGIN_ISSUER) entry.fault("this url is that of the users' own logins", 'url');
  return {
    name: entry.required('name', read.plainName),
    url,
    audience: entry.required('audience', read.text),
    jwksUrl: entry.optional('jwksUrl', read.secureUrl),
    jwksFile: entry.optional('jwksFile', pathIn(entry)),
    caFile: entry.optional('caFile', pathIn(entry)),
    tokenFile: entry.optional('tokenFile', pathIn(entry)),
    signIn,
  };
}

function readSignIn(issuer: Entry): Issuer['signIn'] {
  const given = issuer.optional('signIn', (value) => value);
  if (given === undefined || given === false) return undefined;
  if (given === true) return { scopes: [] };
  const entry = issuer.map('signIn', ['scopes', 'clientSecretFile']);
  return {
    scopes: entry?.optional('scopes', read.texts)?.sort() ?? [],
    clientSecretFile: entry?.optional('clientSecretFile', pathIn(entry)),
  };
}

function readClient(entry: Entry, issuers: string[]): ClientSettings {
  const name = entry.required('name', read.plainName);
  if (name === USERS_NAMESPACE && !entry.has('namespace'))
    entry.fault(
      `the namespace "${name}" holds the user module's keys; pick another name, or grant it with "namespace: ${name}"`,
    );
  const tokenHash: Reader<string> = (value, field) => {
    const token = readSecretFile(pathIn(entry)(value, field), field);
    checkSuppliedToken(token);
    return hashToken(token);
  };
  const identity = entry.map('identity', ['issuer', 'subject', 'claims']);
  const categories = entry.optional('categories', read.checked(read.texts, checkCategories));
  return {
    name,
    namespace: entry.optional('namespace', read.plainName) ?? name,
    scopes: String(entry.required('scopes', read.checked(read.texts, checkScopes))),
    identity: identity ? JSON.stringify(readIdentity(identity, issuers)) : null,
    tokenHash: entry.optional('tokenFile', tokenHash) ?? null,
    categories: categories?.join(',') ?? null,
    certificateName:
      entry.optional('certificateName', read.checked(read.text, checkCertificateName)) ?? null,
    rateLimit: entry.optional('rateLimit', read.wholeNumber(MAX_RATE_LIMIT)) ?? null,
    readsPerHour: entry.optional('readsPerHour', read.wholeNumber(LIMITS.readsPerHour)) ?? null,
    isDeclared: 1,
  };
}

function readIdentity(entry: Entry, issuers: string[]): Identity {
  const issuer = entry.required('issuer', read.plainName);
  if (issuer && !issuers.includes(issuer))
    entry.fault(`the issuer ${issuer} is not among this file's issuers`, 'issuer');
  if (!entry.has('subject') && !entry.has('claims'))
    entry.fault('identity needs a subject or claims, or every token of the issuer would match');
  return {
    issuer,
    subject: entry.optional('subject', read.text),
    claims: entry.optional('claims', read.claims),
  };
}

function pathIn({ file }: Entry): Reader<string> {
  return (value, name) => file.resolve(read.text(value, name));
}

import 'reflect-metadata';
import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { Applier } from '../../../src/cipher/apply/applier';
import { readSetup } from '../../../src/cipher/apply/setup';
import { ClientDirectory } from '../../../src/cipher/clients/client-directory';
import { serviceOrigin } from '../../../src/common/access/origin';
import { newToken } from '../../../src/common/access/token';
import { openApplication } from '../../support/application';
import { outcome } from '../../support/http';
import { InProcessStore } from '../../support/in-process';
import { apply, writeIn } from '../../support/issuer';
import { countEntries, exportedLines } from '../../support/trail';

const issuers = [{ name: 'cluster', url: 'https://127.0.0.1:1', audience: 'fieldkey' }];
const api = { name: 'api', scopes: ['encrypt'], identity: { issuer: 'cluster', subject: 's' } };
const nightly = { name: 'nightly', scopes: ['encrypt', 'decrypt'], tokenFile: 'nightly' };

const summary = ({ changes }) => changes.map((it) => `${it.action} ${it.kind} ${it.name}`);

async function running() {
  const { store, server, api: app } = await InProcessStore.running();
  const refreshed = () => server.app.get(ClientDirectory).refresh();
  const whoami = async (token) => {
    await refreshed();
    return outcome(await server.as(token).get('/whoami'));
  };
  return { store, server, app, whoami };
}

test('it makes every setting, records each change, and a second run changes nothing', async () => {
  const store = await InProcessStore.create();
  const { token } = await store.json('client token');
  writeIn(store, 'nightly', `${token}\n`);
  const limits = { rateLimit: 5, readsPerHour: 9, categories: ['b', 'a'], certificateName: 'n' };
  const setup = {
    namespaces: [{ name: 'shop', undoWindow: '7d', requireSubject: true, leaseTime: '30s' }],
    issuers,
    clients: [api, { ...nightly, namespace: 'shop', ...limits }],
  };
  const made = ['change namespace shop', 'create issuer cluster', 'create client api'];
  made.push('create client nightly');
  expect(summary(await apply(store, setup, '--dry-run'))).toEqual(made);
  expect(existsSync(store.dataFolder)).toBe(false);
  expect(summary(await apply(store, setup))).toEqual(made);

  const [before, entries] = [await store.dump('keys'), await countEntries(store)];
  setup.clients[1].scopes = ['decrypt', 'encrypt'];
  expect(await apply(store, setup, '--prune')).toEqual({ dryRun: false, changes: [] });
  expect([await store.dump('keys'), await countEntries(store)]).toEqual([before, entries]);
  expect(before).not.toContain(token);

  const lines = (await exportedLines(store)).filter((line) => line.operation !== 'audit.export');
  expect(lines.map((line) => `${line.operation} ${line.namespace}`)).toEqual([
    'namespace.set shop',
    'issuer.set null',
    'client.create api',
    'client.create shop',
  ]);
  expect(lines[2].reason).toContain('identity: {"issuer":"cluster","subject":"s"}');
  expect((await store.json('namespace list')).namespaces[1]).toEqual({
    name: 'shop',
    undoWindowSeconds: 604_800,
    requireSubject: true,
    leaseSeconds: 30,
    clients: ['nightly'],
  });
  expect((await store.json('client list'))[1].certificateName).toBe('n');
  expect((await store.json('client list --limits'))[1]).toEqual({
    client: 'nightly',
    ...limits,
    certificateName: undefined,
  });

  // What the file leaves out goes back to its default.
  const plain = { namespaces: [{ name: 'shop', requireSubject: true }], clients: [nightly] };
  const { stdout } = await store.cli(`apply ${writeIn(store, 'plain.json', plain)} --dry-run`);
  expect(stdout).toBe(`change namespace shop
  undoWindow: 7d -> none
  leaseTime: 30s -> none
change client nightly
  namespace: shop -> nightly
  categories: a,b -> off
  certificateName: n -> off
  rateLimit: 5 -> off
  readsPerHour: 9 -> off
Would make 2 changes. Nothing was changed.
`);
  expect(summary(await apply(store, plain))).toHaveLength(2);
  expect(summary(await apply(store, plain))).toEqual([]);
  const moves = (await exportedLines(store)).filter((line) => line.operation === 'client.set');
  expect(moves.map(({ namespace }) => namespace)).toEqual(['shop', 'nightly']);
});

test('--prune revokes only what apply listed, and keeps the keys', async () => {
  const { store, server, app, whoami } = await running();
  const token = randomBytes(32).toString('hex');
  writeIn(store, 'nightly', token);
  await apply(store, { issuers, clients: [api, nightly] });
  const sealed = await server.as(token).encrypt('kept');

  expect(summary(await apply(store, {}))).toEqual([]);
  const pruned = ['revoke client api', 'revoke client nightly', 'remove issuer cluster'];
  expect(summary(await apply(store, {}, '--prune --dry-run'))).toEqual(pruned);
  expect(await whoami(token)).toBe('200');
  expect(summary(await apply(store, {}, '--prune'))).toEqual(pruned);
  expect([await whoami(token), await whoami(app.token)]).toEqual(['401 unauthenticated', '200']);
  expect(summary(await apply(store, {}, '--prune'))).toEqual([]);

  const { changes } = await apply(store, { clients: [nightly] });
  expect(changes[0].differences).toContainEqual({ setting: 'revoked', from: true, to: false });
  expect((await server.as(token).decrypt(sealed)).body).toEqual({ data: 'kept' });
});

test('a token follows its file, and a client made by hand keeps its own', async () => {
  const { store, app, whoami } = await running();
  const tokens = [newToken(), newToken(), newToken()];
  const working = async () => (await Promise.all(tokens.map(whoami))).map((it) => it === '200');
  const give = (token, flags?) => {
    writeIn(store, 'nightly', token);
    return apply(store, { clients: [nightly, { name: 'app', scopes: ['audit'] }] }, flags);
  };
  await give(tokens[0]);
  await give(tokens[1], '--grace 3600');
  await give(tokens[1]);
  expect(await working()).toEqual([true, true, false]);
  expect(JSON.stringify(await give(tokens[2]))).not.toMatch(/fk_|[0-9a-f]{64}/);
  expect(await working()).toEqual([false, false, true]);
  expect((await app.get('/whoami')).body.scopes).toEqual(['audit']);

  await apply(store, { issuers, clients: [{ ...api, name: 'nightly' }] });
  expect(await working()).toEqual([false, false, false]);
});

test('a fault, in the file or in the database, leaves the store as it was', async () => {
  const { store, app } = await running();
  await apply(store, { issuers, clients: [api] });
  writeIn(store, 'nightly', app.token);
  const namespaces = [{ name: 'shop', undoWindow: '1h' }];
  const refusal = (setup) => apply(store, { namespaces, issuers, ...setup }).catch(String);

  expect(await refusal({ clients: [nightly] })).toMatch(/line 1: app, .* has the same token/);
  expect(await refusal({ clients: [{ ...api, name: 'b' }] })).toMatch(/api, .* same identity/);
  expect(await refusal({ issuers: [{ ...issuers[0], name: 'b' }] })).toMatch(/cluster, .* url/);
  expect(await refusal({ clients: [{ name: 'b', scopes: ['audit'] }] })).toMatch(/never call/);
  const allow = await store.refuse('keys', 'UPDATE', 'clients');
  expect(await refusal({ clients: [{ ...api, rateLimit: 1 }] })).toMatch(/database failed/);
  await allow();
  expect(await store.count('keys', 'namespaces')).toBe(0);

  const renamed = await apply(store, { issuers, clients: [{ ...api, name: 'b' }] }, '--prune');
  expect(summary(renamed)).toEqual(['create client b', 'revoke client api']);
});

test('two runs at once both succeed, and make each client once', async () => {
  const store = await InProcessStore.create();
  await store.json('migrate');
  const file = writeIn(store, 'setup.json', { issuers, clients: [api] });
  const apps = [await openApplication(store), await openApplication(store)];
  const options = { prune: false, graceMs: 0 };
  const runs = apps.map((app) =>
    app.get(Applier).apply(serviceOrigin(null), readSetup(file), options),
  );
  expect((await Promise.all(runs)).map(({ length }) => length).sort()).toEqual([0, 2]);
});

test('client set --scopes replaces the scopes, and keeps the token', async () => {
  const { store, app, whoami } = await running();
  expect((await store.cli('client set app --scopes audit,root')).stderr).toMatch(/unknown/);
  expect((await store.json('client set app --scopes audit')).scopes).toEqual(['audit']);
  await whoami(app.token);
  expect(outcome(await app.post('/encrypt', { data: 'x' }))).toBe('403 forbidden');
  expect(await app.audit({ operation: 'client.set' })).toMatchObject([{ reason: 'scopes audit' }]);
});

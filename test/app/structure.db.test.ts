// These look inside the running application, so they start it in this process.
import { settingsOf, silentLogger } from '../support/application';
import { Guard } from '../../src/common/access/guard';
import { Server } from '../../src/app/server';
import { locationsOf } from '../../src/app/locations';
import { fastify } from 'fastify';
import { drift } from '../support/drift';
import { caller, outcome } from '../support/http';
import { onCleanUp } from '../support/resources';
import { Store } from '../support/store';

let store, settings, server;

beforeAll(async () => {
  store = await Store.create();
  settings = settingsOf(store);
  server = await Server.start(settings, silentLogger, locationsOf(settings));
  onCleanUp(() => server.stop());
});

test('every route declares its permission, and only these are open', async () => {
  const routes = server.app.get(Guard).routes.filter(({ name }) => !name.startsWith('HEAD'));
  expect(routes.filter(({ permission }) => !permission)).toEqual([]);
  const open = [];
  for (const { name } of routes) {
    const [method, path] = name.split(' ');
    const refusal = path.startsWith('/v1/') ? 403 : 401;
    if ((await caller(server.url).call(method, path)).status !== refusal) open.push(name);
  }
  expect(open.sort()).toEqual([
    'GET /console',
    'GET /console/:file',
    'GET /console/audit',
    'GET /console/audit/:file',
    'GET /console/audit/sign-in',
    'GET /console/status',
    'GET /docs',
    'GET /docs/:file',
    'GET /health/live',
    'GET /health/ready',
    'GET /openapi.json',
    'GET /v1/sys/health',
    'GET /v1/sys/leader',
    'GET /v1/sys/seal-status',
    'POST /auth/login',
    'POST /console/audit/sign-in/finish',
    'POST /console/audit/sign-in/start',
    'POST /v1/auth/jwt/login',
    'POST /v1/auth/kubernetes/login',
    'PUT /v1/auth/jwt/login',
    'PUT /v1/auth/kubernetes/login',
  ]);
  expect(routes.length - open.length).toBeGreaterThan(20);
});

test('a route without a permission is denied, even to a client with every scope', async () => {
  const [guard, app] = [new Guard(settings), fastify()];
  const scopes = ['encrypt', 'decrypt', 'shred', 'index', 'audit', 'metrics'];
  guard.identifyWith('client', async () => ({ kind: 'client', name: 'a', namespace: 'a', scopes }));
  guard.install(app);
  app.get('/forgotten', async () => 'open');
  onCleanUp(() => app.close());
  const url = await app.listen({ host: '127.0.0.1', port: 0 });
  expect(outcome(await caller(url, 'fk_token').get('/forgotten'))).toMatch(/forbidden$/);
});

describe.each([
  ['keys', 'record_keys'],
  ['users', 'accounts'],
])('the %s database', (side, table) => {
  test('has exactly the shape of the entities, from migrations alone', async () => {
    expect(await store.count(side, 'migrations')).toBe(server.app.stores[side].migrations.length);
    expect(await drift(server.app.stores[side])).toEqual([]);
    await store.sql(side, `ALTER TABLE ${table} ADD COLUMN stray int`);
    expect(await drift(server.app.stores[side])).not.toEqual([]);
  });

  test('flushes on commit', async () => {
    const [sql, full] = {
      mysql: ['SELECT @@innodb_flush_log_at_trx_commit', 1],
      postgres: ['SHOW synchronous_commit', 'on'],
      sqlite: ['PRAGMA synchronous', 2],
    }[store.dialect];
    const [row] = await server.app.stores[side].query(sql);
    expect(Object.values(row)).toEqual([full]);
  });
});

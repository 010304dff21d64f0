// These look inside the running application, so they start it in this process.
import { settingsOf, silentLogger } from '../support/application';
import { KEYS_SCHEMA, USERS_SCHEMA } from '../../src/app/schemas';
import { Guard } from '../../src/access/guard';
import { Server } from '../../src/app/server';
import { locationsOf } from '../../src/app/stores';
import { fastify } from 'fastify';
import { DataSource } from 'typeorm';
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
    if ((await caller(server.url).call(method, path)).status !== 401) open.push(name);
  }
  expect(open.sort()).toEqual([
    'GET /console',
    'GET /console/:file',
    'GET /console/status',
    'GET /docs',
    'GET /docs/:file',
    'GET /health/live',
    'GET /health/ready',
    'GET /openapi.json',
    'POST /auth/login',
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
  ['keys', KEYS_SCHEMA, 'record_keys'],
  ['users', USERS_SCHEMA, 'accounts'],
])('the %s database', (side, schema, table) => {
  async function drift() {
    const options = await server.app.stores[side].run(
      async ({ runner }) => runner.dataSource.options,
    );
    // The two servers describe the same default differently, so TypeORM must know which it reads.
    const type = options.type === 'mysql' ? 'mariadb' : options.type;
    const source = await new DataSource({ ...options, type }).initialize();
    const { upQueries } = await source.driver.createSchemaBuilder().log();
    await source.destroy();
    return upQueries.map(({ query }) => query);
  }

  test('has exactly the shape of the entities, from migrations alone', async () => {
    expect(await store.count(side, 'migrations')).toBe(schema.migrations.length);
    expect(await drift()).toEqual([]);
    await store.sql(side, `ALTER TABLE ${table} ADD COLUMN stray int`);
    expect(await drift()).not.toEqual([]);
  });

  test('flushes on commit', async () => {
    const [sql, full] =
      store.dialect === 'sqlite'
        ? ['PRAGMA synchronous', 2]
        : ['SELECT @@innodb_flush_log_at_trx_commit', 1];
    const [row] = await server.app.stores[side].run((session) => session.select(sql));
    expect(Object.values(row)).toEqual([full]);
  });
});

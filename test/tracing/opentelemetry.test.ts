// Every instrumentation is on, as by default, and all that they export is searched for secrets.
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { Mariadb } from '../support/mariadb';
import { Postgres } from '../support/postgres';
import { launch, ROOT } from '../support/process';
import { eventually, onCleanUp } from '../support/resources';
import { ALL_SCOPES, Store } from '../support/store';
import { IDENTITY, PASSWORD } from '../support/user-service';

const PACKAGES = ['@opentelemetry/api@1.9.1', '@opentelemetry/auto-instrumentations-node@0.81.2'];
const INSTALLED = join(ROOT, 'built', 'opentelemetry');
const VALUE = { data: 'ann@example.com', subject: 'customer-ann', aad: 'column-of-ann' };

beforeAll(() => {
  mkdirSync(INSTALLED, { recursive: true });
  const flags = ['--prefix', INSTALLED, '--ignore-scripts', '--no-audit', '--no-fund'];
  execFileSync('npm', ['install', ...flags, ...PACKAGES], { stdio: 'pipe' });
});

/** Takes OTLP as JSON. */
async function startCollector() {
  const bodies = [];
  const server = createServer(async (request, response) => {
    bodies.push(await text(request).catch(() => '{}'));
    response.end('{}');
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onCleanUp(() => server.close().closeAllConnections());
  const attribute = ({ attributes }, name) =>
    attributes.find(({ key }) => key === name)?.value.stringValue;
  const spansOf = ({ resource, scopeSpans }) =>
    scopeSpans.flatMap(({ scope, spans }) =>
      spans.map((span) => ({
        ...span,
        service: attribute(resource, 'service.name'),
        source: scope.name,
        path: attribute(span, 'url.path'),
      })),
    );
  return {
    bodies,
    spans: () => bodies.flatMap((body) => JSON.parse(body).resourceSpans ?? []).flatMap(spansOf),
    envOf: (service) => ({
      NODE_OPTIONS: `--require ${INSTALLED}/node_modules/@opentelemetry/auto-instrumentations-node/build/src/register.js`,
      OTEL_SERVICE_NAME: service,
      OTEL_EXPORTER_OTLP_ENDPOINT: `http://127.0.0.1:${server.address().port}`,
      OTEL_EXPORTER_OTLP_PROTOCOL: 'http/json',
      // The others ask the clouds' metadata addresses.
      OTEL_NODE_RESOURCE_DETECTORS: 'env',
      OTEL_BSP_SCHEDULE_DELAY: '200',
    }),
  };
}

/** Keys, keyed hashes and token hashes, as SQL or JSON would spell them. */
async function storedSecrets(store) {
  const secrets = [];
  for (const row of await store.sql('keys', 'SELECT * FROM record_keys'))
    for (const value of Object.values(row))
      if (Buffer.isBuffer(value) && value.length >= 16)
        secrets.push(value.toString('hex'), value.toString('base64'));
  const clients = await store.sql('keys', 'SELECT token_hash FROM clients');
  return [...secrets, ...clients.map((client) => client.token_hash)];
}

describe.each([
  ['postgres', Postgres],
  ['mysql', Mariadb],
])('on %s', (dialect, Server) => {
  let collector, store, cipher, token, secrets;

  beforeAll(async () => {
    collector = await startCollector();
    store = await Store.create({ dialect, port: (await Server.create()).port });
    token = await store.client('app', `${ALL_SCOPES},lease`);
    const serve = (only, env) =>
      store.serve({ only, newProcess: true, env: { ...collector.envOf(only), ...env } });
    cipher = await serve('cipher');
    const userSide = await store.userServiceEnv(cipher.url);
    const users = await serve('users', userSide);

    const JOB = JSON.stringify({ url: cipher.url, token, ...VALUE });
    const env = { ...collector.envOf('caller'), JOB };
    const caller = launch(process.execPath, [join(__dirname, 'caller.cjs')], { env });
    expect(await caller.finished).toMatchObject({ status: 0, stderr: '' });

    const [api, usersApi] = [cipher.as(token), users.as(token)];
    const { data, subject, aad } = VALUE;
    const [plaintext, context] = [data, subject].map(btoa);
    await api.ok('POST', '/v1/transit/encrypt/orders', { plaintext, context });
    expect((await api.raw('POST', '/encrypt', `{"data":${data}}`)).status).toBe(400);
    const lease = await api.ok('POST', '/leases', { items: [{ subject }] });
    const account = { username: 'ann', password: PASSWORD };
    const { id } = await usersApi.ok('POST', '/users', { ...account, ...IDENTITY });
    expect((await usersApi.post('/users', { ...account, ...IDENTITY })).status).toBe(409);
    const { accessToken } = await users.as().ok('POST', '/auth/login', account);
    await users.as(accessToken).ok('GET', `/users/${id}/access-log`);
    await usersApi.ok('POST', `/users/${id}/reveal`, { reason: 'a test' });
    secrets = [
      ...[data, subject, aad, plaintext, context, PASSWORD, ...Object.values(IDENTITY)],
      ...[token, accessToken, userSide.FIELDKEY_CIPHER_TOKEN, store.env.FIELDKEY_ROOT_KEY],
      ...[lease.results[0].key, 'subject=', '$2b$', ...(await storedSecrets(store))],
    ];
    await api.ok('POST', '/shred', { subject });
    for (const server of [users, cipher]) expect((await server.stop()).status).toBe(0);
    await eventually(() => expect(spanOf('cipher', '/shred')).toBeDefined(), 30_000);
  });

  const spanOf = (service, path) =>
    collector.spans().find((span) => span.service === service && span.path?.endsWith(path));
  const parentOf = ({ parentSpanId }) =>
    collector.spans().find(({ spanId }) => spanId === parentSpanId);

  test("the service's span is a child of the caller's, and the log line names their trace", () => {
    const span = spanOf('cipher', '/decrypt');
    expect(parentOf(span)).toMatchObject({ service: 'caller', traceId: span.traceId });
    expect(cipher.logs()).toContainEqual(
      expect.objectContaining({ route: 'POST /decrypt', traceId: span.traceId }),
    );
  });

  test('a trace passes from the user service to the cipher service', () => {
    const { traceId } = spanOf('users', '/reveal');
    const spans = collector.spans().filter((span) => span.traceId === traceId);
    expect(new Set(spans.map(({ service }) => service))).toEqual(new Set(['users', 'cipher']));
  });

  test('statements have spans on PostgreSQL, and none on MySQL', () => {
    const statements = collector.spans().filter(({ source }) => /-(pg|mysql2)$/.test(source));
    expect(JSON.stringify(statements).includes('record_keys')).toBe(dialect === 'postgres');
  });

  test('nothing exported holds a key, a token, a subject or a plaintext', () => {
    const exported = collector.bodies.join('\n').toLowerCase();
    expect(secrets.length).toBeGreaterThan(20);
    expect(secrets.filter((secret) => exported.includes(secret.toLowerCase()))).toEqual([]);
  });
});

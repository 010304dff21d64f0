import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { eventually, freePort } from '../support/resources';
import { Store } from '../support/store';

/** What Kubernetes gives every pod for one Service of its namespace. */
const serviceLinks = (name, address) => ({
  [`${name}_SERVICE_HOST`]: address.replace(/[[\]]/g, ''),
  [`${name}_SERVICE_PORT`]: '443',
  [`${name}_SERVICE_PORT_HTTPS`]: '443',
  [`${name}_PORT`]: `tcp://${address}:443`,
  [`${name}_PORT_443_TCP`]: `tcp://${address}:443`,
  [`${name}_PORT_443_TCP_PROTO`]: 'tcp',
  [`${name}_PORT_443_TCP_PORT`]: '443',
  [`${name}_PORT_443_TCP_ADDR`]: address.replace(/[[\]]/g, ''),
});

test("Kubernetes' variables are no settings, and hide none of .env", async () => {
  const links = {
    ...serviceLinks('FIELDKEY', '127.0.0.1'),
    ...serviceLinks('FIELDKEY_CIPHER', '[::1]'),
  };
  const store = await Store.create({ env: { ...links, FIELDKEY_PROT: '1' } });
  const port = await freePort();
  writeFileSync(join(store.folder, '.env'), `FIELDKEY_PORT=${port}\n`);
  const server = await store.serve();
  expect(server.url).toBe(`http://127.0.0.1:${port}`);
  expect((await server.as().get('/health/live')).headers['keep-alive']).toBe('timeout=72');
  await server.stop();
  expect(server.logs().flatMap(({ name }) => name ?? [])).toEqual(['FIELDKEY_PROT']);
});

test('an idle connection is kept for FIELDKEY_KEEP_ALIVE_TIMEOUT_MS', async () => {
  const store = await Store.create({ env: { FIELDKEY_KEEP_ALIVE_TIMEOUT_MS: '1000' } });
  const { port } = new URL((await store.serve()).url);
  const socket = connect(Number(port), '127.0.0.1');
  socket.write('GET /health/live HTTP/1.1\r\nHost: localhost\r\n\r\n');
  expect(String(await once(socket, 'data'))).toMatch(/^keep-alive: timeout=1\r$/im);
  await eventually(() => expect(socket.closed).toBe(true));
});

test('during FIELDKEY_SHUTDOWN_DELAY_SECONDS it serves, is not ready, and keeps no connection', async () => {
  const { server, api } = await Store.running({ env: { FIELDKEY_SHUTDOWN_DELAY_SECONDS: '600' } });
  expect((await api.get('/health/ready')).headers.connection).toBe('keep-alive');
  server.stop();
  await eventually(async () => expect((await api.get('/health/ready')).status).toBe(503));
  const { status, headers } = await api.post('/encrypt', { data: 'late' });
  expect([status, headers.connection]).toEqual([200, 'close']);
});

test("a request's log line has the trace id of its traceparent", async () => {
  const { server, api } = await Store.running();
  const traceId = '5e0c63257de34c92adf9efcd03927272';
  for (const traceparent of [`00-${traceId}-1a2b3c4d5e6f7081-01`, 'no trace'])
    await api.get('/whoami', { traceparent });
  await server.stop();
  const lines = server.logs().filter(({ route }) => route === 'GET /whoami');
  expect(lines.map((line) => line.traceId)).toEqual([traceId, undefined]);
});

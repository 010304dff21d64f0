import { once } from 'node:events';
import { createServer } from 'node:http';
import { FieldkeyClient } from '../../src/sdk/client';
import { eventually, onCleanUp } from '../support/resources';

/** A client of a server that does what `peer.answer` says, or hangs while that is unset. */
async function start(options) {
  const peer = { paths: [], answer: undefined };
  const server = createServer((request, response) => {
    peer.paths.push(request.url);
    if (peer.answer) response.writeHead(...peer.answer).end('{}');
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onCleanUp(() => server.close().closeAllConnections());
  const url = `http://127.0.0.1:${server.address().port}`;
  const client = new FieldkeyClient({
    url,
    token: 't',
    timeoutMs: 600_000,
    retries: 1000,
    ...options,
  });
  return { peer, client };
}

test.each([
  ['an attempt that hangs', undefined, {}],
  ['attempts that time out', undefined, { timeoutMs: 20 }],
  ['attempts that are refused', [503], {}],
  ['a long Retry-After', [429, { 'retry-after': '500' }], { maxRetryDelayMs: 600_000 }],
])('a deadline ends %s', async (_what, answer, options) => {
  const { peer, client } = await start({ deadlineMs: 300, ...options });
  peer.answer = answer;
  await expect(client.whoami()).rejects.toMatchObject({
    code: expect.stringMatching(/^(timeout|unavailable|rate_limited)$/),
  });
});

test('while the service is down, calls with a deadline are not sent, until it answers again', async () => {
  const { peer, client } = await start();
  await expect(client.whoami({ deadlineMs: 50 })).rejects.toThrow('deadline of 50 ms');
  for (const answer of [undefined, [503]]) {
    peer.answer = answer;
    await expect(client.encrypt({ data: '' }, { deadlineMs: 600_000 })).rejects.toMatchObject({
      code: 'unavailable',
    });
  }
  expect(peer.paths).not.toContain('/encrypt');
  peer.answer = [200];
  await eventually(() => client.whoami({ deadlineMs: 600_000 }));
});

test('a call without a deadline is always sent', async () => {
  const { peer, client } = await start();
  await expect(client.whoami({ deadlineMs: 50 })).rejects.toMatchObject({ code: 'timeout' });
  peer.answer = [200];
  await client.whoami();
  expect(peer.paths).not.toContain('/health/ready');
});

test('time in which the caller blocked its own event loop does not count against the service', async () => {
  const { peer, client } = await start({ retries: 0 });
  peer.answer = [200];
  const call = client.whoami({ deadlineMs: 1000 });
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1100);
  expect(await call).toEqual({});
});

test.each([0, -1, NaN, '5'])('%p is no deadline', async (deadlineMs) => {
  await expect(start({ deadlineMs })).rejects.toThrow(/deadlineMs must be/);
  await expect((await start()).client.whoami({ deadlineMs })).rejects.toThrow(/deadlineMs must be/);
});

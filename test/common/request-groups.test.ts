import { fastify } from 'fastify';
import { AsyncLocalStorage } from 'node:async_hooks';
import { connect } from 'node:net';
import { groupRequests } from '../../src/common/http/request-groups';
import { eventually, onCleanUp, times } from '../support/resources';

/** Sends the requests in one packet, and gives what the server did with them, in order. */
async function start() {
  const [server, context] = [fastify(), new AsyncLocalStorage()];
  let steps = [];
  server.addHook('onRequest', (request, _reply, done) => {
    const { name } = request.params;
    if (name !== 'stranger') request.caller = { kind: 'client' };
    steps.push(`arrives ${name}`);
    context.run(name, done);
  });
  groupRequests(server);
  server.get('/:name', ({ params: { name } }) => {
    steps.push(`runs ${name}`);
    return `[${name} in ${context.getStore()}]`;
  });
  await server.listen({ host: '127.0.0.1', port: 0 });
  onCleanUp(() => server.close());
  return async (names) => {
    steps = [];
    let text = '';
    const socket = connect(server.server.address().port, '127.0.0.1');
    socket.on('data', (chunk) => (text += chunk));
    socket.write(names.map((name) => `GET /${name} HTTP/1.1\r\nHost: a\r\n\r\n`).join(''));
    const answers = () => text.match(/\[.*?\]/g) ?? [];
    await eventually(() => expect(answers()).toHaveLength(names.length), 4000).finally(() =>
      socket.destroy(),
    );
    return { steps, answers: answers() };
  };
}

test('the first request runs at once, and those that arrive with it run together', async () => {
  const send = await start();
  for (let round = 0; round < 2; round++)
    expect((await send(['a', 'b', 'c'])).steps).toEqual([
      ...['arrives a', 'runs a'],
      ...['arrives b', 'arrives c', 'runs b', 'runs c'],
    ]);
});

test('a request without a caller does not wait for a group', async () => {
  const send = await start();
  expect((await send(['a', 'b', 'stranger', 'c'])).steps.slice(2)).toEqual([
    ...['arrives b', 'arrives stranger', 'runs stranger'],
    ...['arrives c', 'runs b', 'runs c'],
  ]);
});

test('any number of requests are each answered once, in order and in their own context', async () => {
  const send = await start();
  for (const count of [1, 2, 12, 13, 14, 25, 200]) {
    const names = times(count, (index) => `r${index}`);
    const { steps, answers } = await send(names);
    expect(answers).toEqual(names.map((name) => `[${name} in ${name}]`));
    expect(steps.filter((step) => step.startsWith('runs'))).toEqual(
      names.map((name) => `runs ${name}`),
    );
  }
});

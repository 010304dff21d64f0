import { once } from 'node:events';
import { connect } from 'node:net';
import { outcome } from '../support/http';
import { asServer, CLI, launch, quickStart } from '../support/process';
import { cleanUp, eventually, onCleanUp, times } from '../support/resources';
import { Store } from '../support/store';

const MIB = 1024 * 1024;

let server, greedy, other;

// Counts the chunks of request bodies that are still reachable, and reports them on SIGUSR2.
const COUNT_CHUNKS = `
  const { prototype } = require('node:http').IncomingMessage;
  const [push, chunks] = [prototype.push, []];
  prototype.push = function (chunk) {
    if (chunk) chunks.push(new WeakRef(chunk));
    return push.call(this, chunk);
  };
  process.on('SIGUSR2', () => {
    gc();
    const kept = chunks.filter((chunk) => chunk.deref()).length;
    console.error('chunks', JSON.stringify({ received: chunks.length, kept }));
  });
  process.argv.splice(1, 0, ${JSON.stringify(CLI)});
  process.execArgv = [];
  require(${JSON.stringify(CLI)});`;

async function start(FIELDKEY_REQUEST_TIMEOUT_MS) {
  const store = await Store.create({ env: { FIELDKEY_REQUEST_TIMEOUT_MS } });
  const tokens = [await store.client('greedy'), await store.client('other')];
  const args = [...quickStart(), '--expose-gc', '-e', COUNT_CHUNKS, 'serve'];
  server = await asServer(launch(process.execPath, args, { cwd: store.folder, env: store.env }));
  [greedy, other] = tokens.map((token) => server.as(token));
}

/** Sends the text, and reads nothing of the answers. */
function sendOnly(text) {
  const socket = connect(Number(new URL(server.url).port), '127.0.0.1').on('error', () => {});
  socket.pause().write(text);
  onCleanUp(() => socket.destroy());
  return socket;
}

const head = (line, ...headers) =>
  [`${line} HTTP/1.1`, 'Host: a', 'Content-Type: application/json', ...headers, '', ''].join(
    '\r\n',
  );

function post(path, content) {
  const body = JSON.stringify(content);
  const headers = [`Authorization: Bearer ${greedy.token}`, `Content-Length: ${body.length}`];
  return head(`POST ${path}`, ...headers) + body;
}

// Each answer is six times its value, and so more than the system's buffers take.
const escaped = { data: Buffer.alloc(MIB, 1).toString('base64'), encoding: 'base64' };
const largestBody = Buffer.from('{"data":"x"}'.padEnd(8 * MIB));
const sendLargest = async (api) => outcome(await api.raw('POST', '/encrypt', largestBody));
const expectAnswer = (api, expected) =>
  eventually(async () => expect(await sendLargest(api)).toBe(expected));

describe('before any deadline', () => {
  beforeAll(() => start('600000'));
  afterAll(cleanUp);

  test('a body in one-byte chunks keeps no buffer for each, read or not', async () => {
    const chunks = '1\r\n \r\n'.repeat(8000);
    const chunked = 'Transfer-Encoding: chunked';
    const login = sendOnly(head('POST /auth/login', chunked) + chunks);
    // The last request's body is not for any route, and its answer waits behind the others.
    const page = 'GET /docs/swagger-ui.js';
    sendOnly(head(page).repeat(9) + head(page, chunked) + chunks);
    await eventually(() => {
      server.child.kill('SIGUSR2');
      const last = JSON.parse([...server.stderr.matchAll(/^chunks (.*)\n/gm)].at(-1)[1]);
      expect(last.received).toBe(16_000);
      expect(last.kept).toBeLessThan(10);
    });

    const rest = [...'{"username":"nobody","password":"correct horse"}'];
    login.write(`${rest.map((letter) => `1\r\n${letter}\r\n`).join('')}0\r\n\r\n`);
    expect(String(await once(login.resume(), 'data'))).toMatch(/^HTTP\/1.1 401/);
  });

  test.each([
    ['streamed', 4, async () => post('/decrypt/batch', { items: await sealed(3) })],
    ['whole', 4, async () => post('/decrypt', (await sealed(1))[0])],
    ['pipelined', 4, async () => post('/decrypt', (await sealed(1))[0]).repeat(2)],
  ])('unread answers, %s, use up the share of their own client alone', async (_, count, make) => {
    const request = await make();
    const sockets = [];
    while (sockets.length < count) {
      sockets.push(sendOnly(request));
      await once(sockets.at(-1), 'readable');
    }
    await expectAnswer(greedy, '503 unavailable');
    expect(await sendLargest(other)).toBe('200');
    expect(outcome(await greedy.post('/encrypt', { data: 'small' }))).toBe('200');

    for (const socket of sockets) socket.destroy();
    await expectWholeShare();
  });

  test('bodies that stop halfway use up the share of their own client alone', async () => {
    const almost = post('/encrypt', { data: 'x'.repeat(6 * MIB) }).slice(0, -1);
    const sockets = [];
    await eventually(async () => {
      sockets.push(sendOnly(''));
      await new Promise((resolve) => sockets.at(-1).write(almost, resolve));
      expect(await sendLargest(greedy)).toBe('503 unavailable');
    });
    expect(await sendLargest(other)).toBe('200');
    for (const socket of sockets) socket.destroy();
    await expectWholeShare();
  });
});

const sealed = (count) => greedy.encryptAll(times(count, () => escaped));

/** Two of the largest bodies at once, of which the first is held back until the second is answered. */
async function expectWholeShare() {
  await eventually(async () => {
    const request = post('/encrypt', { data: 'x'.repeat(8 * MIB - 20) });
    const first = sendOnly('');
    await new Promise((resolve) => first.write(request.slice(0, -1), resolve));
    const second = await sendLargest(greedy);
    first.write(request.slice(-1));
    // Its value is too long, which only a body that was read whole is told.
    const [answer] = await once(first.resume(), 'data');
    expect([String(answer).slice(9, 12), second]).toEqual(['413', '200']);
  });
}

describe('the deadline on an answer', () => {
  beforeAll(() => start('5000'));

  test('closes the connection on every kind of route, and frees the share', async () => {
    const items = await eventually(() => sealed(3));
    const requests = {
      'POST /decrypt/batch': post('/decrypt/batch', { items }),
      'POST /decrypt': post('/decrypt', items[0]).repeat(3),
      'GET /docs/:file': head('GET /docs/swagger-ui.js').repeat(20),
    };
    // In turn, since the three unread answers leave no room in the share for the batch's body.
    const sockets = [];
    for (const request of Object.values(requests)) {
      sockets.push(sendOnly(request));
      await once(sockets.at(-1), 'readable');
    }
    await eventually(() => {
      const late = server.logs().filter(({ msg }) => msg === 'an answer was not read in time');
      expect(new Set(late.map(({ route }) => route))).toEqual(new Set(Object.keys(requests)));
    }, 90_000);
    await Promise.all(
      sockets.map((socket) => new Promise((resolve) => socket.resume().on('close', resolve))),
    );
    await expectWholeShare();
  });
});

import { once } from 'node:events';
import { globalAgent } from 'node:http';
import { connect } from 'node:net';
import { outcome } from '../support/http';
import { peakMib } from '../support/process';
import { eventually, times } from '../support/resources';
import { Store } from '../support/store';
import { Ledger, note } from './ledger';

const MIB = 1024 * 1024;

let server, api, ledger;

beforeAll(async () => {
  // The cache of a quick start would count as the service's memory.
  process.env.TEST_QUICK_START = '';
  const running = await Store.running();
  ({ server, api } = running);
  ledger = new Ledger(running.store, running.token, [server.url]);
});

const padded = (value) =>
  Buffer.concat([Buffer.from(JSON.stringify(value)), Buffer.alloc(8 * MIB, ' ')], 8 * MIB);
const largestBatch = padded({ items: times(5, () => ({ data: '朱'.repeat(349_000) })) });

const uploading = () =>
  Object.values(globalAgent.sockets)
    .flat()
    .some((socket) => socket.writableLength > 1000);

async function flood(path, body, headers) {
  const answers = await Promise.all(
    times(200, () => api.raw('POST', path, body, headers).then(outcome, ({ code }) => code)),
  );
  // A refusal comes before its body is sent, and the rest must not run into the next flood.
  await eventually(() => expect(uploading()).toBe(false), 60_000);
  return [...new Set(answers)].sort();
}

function sendHead(contentLength) {
  const socket = connect(Number(new URL(server.url).port), '127.0.0.1').on('error', () => {});
  const headers = [
    `Authorization: Bearer ${api.token}`,
    'Content-Type: application/json',
    `Content-Length: ${contentLength}`,
  ];
  socket.write(`POST /encrypt HTTP/1.1\r\nHost: a\r\n${headers.join('\r\n')}\r\n\r\n`);
  return socket.resume();
}

const expectBudgetIsFree = () =>
  eventually(async () => {
    const answers = await Promise.all(
      times(2, () => api.raw('POST', '/encrypt/batch', largestBatch)),
    );
    expect(answers.map(outcome)).toEqual(['200', '200']);
  });

test.each([{}, { 'transfer-encoding': 'chunked' }])(
  '200 concurrent 8 MiB bodies, twice, with %j',
  async (headers) => {
    for (let round = 0; round < 2; round++)
      expect(await flood('/encrypt/batch', largestBatch, headers)).toEqual([
        '200',
        '503 unavailable',
      ]);
  },
);

test('200 concurrent decrypts whose answers are six times their size', async () => {
  const item = { data: Buffer.alloc(MIB, 1).toString('base64'), encoding: 'base64' };
  const items = await api.encryptAll(times(5, () => item));
  expect(await flood('/decrypt/batch', Buffer.from(JSON.stringify({ items })))).toEqual([
    '200',
    '503 unavailable',
  ]);
});

test('200 concurrent bodies over the limits', async () => {
  expect(await flood('/encrypt', Buffer.alloc(9 * MIB, ' '))).toEqual(['413 too_large']);
  const manyObjects = Buffer.from(`{"items":[${'{},'.repeat(2_500_000)}{}]}`);
  expect(await flood('/encrypt/batch', manyObjects)).toEqual(['413 too_large', '503 unavailable']);
});

test('200 slow senders are cut off, and others are served meanwhile', async () => {
  const sockets = times(200, () => sendHead(8 * MIB));
  const drip = setInterval(() => sockets.forEach((socket) => socket.write(' ')), 500);
  const closed = Promise.all(
    sockets.map((socket) => new Promise((resolve) => socket.on('close', resolve))),
  );
  await ledger.progress(500);
  await expectBudgetIsFree();
  await closed;
  clearInterval(drip);
  await expectBudgetIsFree();
});

test('callers that leave at any moment give their share back', async () => {
  for (let round = 0; round < 60; round++) {
    const socket = sendHead(8 * MIB);
    await once(socket, 'connect');
    const part = padded({ data: 'x' }).subarray(0, [0, MIB, 8 * MIB][round % 3]);
    await new Promise((resolve) => socket.write(part, resolve));
    socket.destroy();
  }
  await expectBudgetIsFree();
});

test('through all of it, small requests were served and memory stayed under 512 MiB', async () => {
  const peak = peakMib(server.child.pid);
  note({ peakMib: peak });
  await ledger.settle();
  expect(ledger.counts).toMatchObject({ unavailable: 0, disconnected: 0 });
  expect(peak).toBeLessThan(512);
});

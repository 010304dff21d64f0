import fc from 'fast-check';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { opened, startService } from './service';

const [HEADER, HEAD, CHUNK, TAG] = [139, 195, 16_384, 16];
const target = { subject: 'ann', aad: 'scan.pdf' };

let store, connect, local;

beforeAll(async () => {
  ({ store, connect } = await startService());
  local = connect('kept', { local: true });
});

/** Gives what came out, also of a stream that failed. */
async function through(stream, bytes, pieceBytes = 65_536) {
  const [pieces, output] = [[], []];
  for (let at = 0; at < bytes.length; at += pieceBytes)
    pieces.push(bytes.subarray(at, at + pieceBytes));
  const error = await pipeline(Readable.from(pieces), stream, async (source) => {
    for await (const piece of source) output.push(piece);
  }).catch((error) => error);
  return { bytes: Buffer.concat(output), code: error && (error.code ?? error) };
}

const seal = async (bytes, pieceBytes) =>
  (await through(local.sealStream(target), bytes, pieceBytes)).bytes;
const open = (file, pieceBytes) => through(local.openStream({ aad: target.aad }), file, pieceBytes);

test('a file of any length comes back, however it is cut into writes', async () => {
  const lengths = fc.tuple(fc.nat(3), fc.constantFrom(0, 1, 15, 16, 5000, CHUNK - 1));
  const pieces = fc.constantFrom(97, HEADER, HEAD, CHUNK, CHUNK + TAG, CHUNK + 1, 100_000);
  const roundTrip = fc.asyncProperty(lengths, pieces, pieces, async ([chunks, rest], one, two) => {
    const plain = randomBytes(chunks * CHUNK + rest);
    const file = await seal(plain, one);
    expect(file).toHaveLength(HEAD + plain.length + (chunks + 1) * TAG);
    const { bytes, code } = await open(file, two);
    expect([code, bytes.equals(plain)]).toEqual([undefined, true]);
  });
  await fc.assert(roundTrip, { seed: 30, numRuns: 80, examples: [[[0, 0], 1, 1]] });
});

test('a cut, reordered, extended or edited file fails, and gives no false byte', async () => {
  const plain = randomBytes(2 * CHUNK + 100);
  const [file, twin] = [await seal(plain), await seal(plain)];
  const startOf = (chunk) => HEAD + chunk * (CHUNK + TAG);
  const chunk = (number) => file.subarray(startOf(number), startOf(number + 1));
  const head = file.subarray(0, HEAD);
  const edges = [
    0,
    1,
    16,
    HEADER - 1,
    HEADER,
    HEAD - 1,
    HEAD,
    HEAD + TAG,
    startOf(1),
    startOf(2),
    file.length - 1,
  ];
  const edited = (at) => Buffer.from(file).fill(file[at] ^ 1, at, at + 1);
  for (const damaged of [
    ...edges.map((at) => file.subarray(0, at)),
    ...[...edges, ...Array(HEAD).keys()].map(edited),
    Buffer.concat([head, chunk(1), chunk(0), chunk(2)]),
    Buffer.concat([head, chunk(0), chunk(2)]),
    Buffer.concat([file, Buffer.of(0)]),
    Buffer.concat([file, file]),
    Buffer.concat([twin.subarray(0, HEADER), file.subarray(HEADER)]),
  ]) {
    const { bytes, code } = await open(damaged, CHUNK);
    expect(code).toMatch(/^(decryption_failed|invalid_request|key_not_found)$/);
    expect(bytes.equals(plain.subarray(0, bytes.length))).toBe(true);
  }
});

test('it needs no lease scope, is bound to its AAD, is on record, and is erased', async () => {
  const token = await store.client('files', 'encrypt,decrypt,shred,audit', '--namespace kept');
  const client = connect('kept', { token });
  const own = { subject: 'bob', category: 'scans', aad: 'a' };
  const { bytes: file } = await through(client.sealStream(own), Buffer.from('scan'));
  const stream = client.withContext({ actor: 'doctor' }, () => client.openStream({ aad: 'a' }));
  expect(`${(await through(stream, file)).bytes}`).toBe('scan');
  expect((await client.audit({ subject: 'bob' })).items[0]).toMatchObject({ actor: 'doctor' });
  expect((await through(client.openStream(), file)).code).toBe('decryption_failed');
  const fileKey = file.toString('latin1').split('\n')[1];
  expect(await opened(client, [fileKey], { aad: 'a' })).toEqual(['decryption_failed']);
  await client.shred({ subject: 'bob', category: 'scans' });
  expect((await through(client.openStream({ aad: 'a' }), file)).code).toBe('key_destroyed');
  expect(await through(client.sealStream({ subject: '' }), file)).toEqual({
    bytes: Buffer.alloc(0),
    code: 'invalid_request',
  });
  expect(() => client.sealStream({ subject: 'bob', add: 'a' })).toThrow('add is not known');
});

test('it takes no more than its reader does, and can be aborted', async () => {
  let made = 0;
  const endless = new Readable({ read: () => endless.push(Buffer.alloc(CHUNK, ++made)) });
  const controller = new AbortController();
  const stream = local.sealStream(target, { signal: controller.signal });
  const piping = pipeline(endless, stream);
  await once(stream, 'readable');
  await local.whoami();
  expect(made).toBeLessThan(32);
  controller.abort();
  await expect(piping).rejects.toMatchObject({ name: 'AbortError' });
});

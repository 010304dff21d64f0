// Times a 1 GiB file in a process of its own, so that the peak memory is the streams' alone.
import assert from 'node:assert/strict';
import { createCipheriv, randomBytes } from 'node:crypto';
import { Readable, Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { FieldkeyClient } from '../../src/sdk/client';

const BYTES = 2 ** 30;
const CHUNK = 16 * 1024;
/** What `createReadStream` gives at a time. */
const piece = randomBytes(64 * 1024);
const client = new FieldkeyClient({
  url: process.env.SERVICE_URL,
  token: process.env.SERVICE_TOKEN,
});

function bareCipher() {
  const [key, nonce, chunk] = [randomBytes(32), randomBytes(12), piece.subarray(0, CHUNK)];
  for (let number = 0; number < BYTES / CHUNK; number++) {
    nonce.writeUInt32BE(number, 8);
    const cipher = createCipheriv('aes-256-gcm', key, nonce);
    cipher.update(chunk);
    cipher.final();
    cipher.getAuthTag();
  }
}

/** Gives how many bytes came out. */
async function through(...streams) {
  let [sent, received] = [0, 0];
  const source = new Readable({
    read: () => source.push((sent += piece.length) > BYTES ? null : piece),
  });
  const sink = new Writable({
    write(data, _encoding, done) {
      received += data.length;
      done();
    },
  });
  await pipeline(source, ...streams, sink);
  return received;
}

async function secondsOf(work) {
  const started = performance.now();
  await work();
  return (performance.now() - started) / 1000;
}

async function main() {
  const sealing = () => client.sealStream({ subject: 'user-1' });
  const rounds = [];
  while (rounds.length < Number(process.argv[2])) {
    const bare = await secondsOf(bareCipher);
    const seal = await secondsOf(async () => assert.ok((await through(sealing())) > BYTES));
    const both = await secondsOf(async () =>
      assert.equal(await through(sealing(), client.openStream()), BYTES),
    );
    // No sealed file fits in memory, and one on a disk would time the disk.
    rounds.push({ bare, seal, open: both - seal });
  }
  console.log(JSON.stringify(rounds));
  client.close();
}

void main();

import assert from 'node:assert/strict';
import { eventually } from '../../test/support/resources';
import { measure, send, workload } from '../load';
import { milliseconds, table, whole } from '../report';
import { AAD, bytesOf, fieldkey, finishWithPeak } from '../subjects';

const STORED_KEYS = 250_000;

/** Per key, per entry of an encrypt, and per entry of a decrypt of each value in random order. */
async function storageOf({ store, server, token, stored }) {
  const trail = () => bytesOf(store, 'audit_blocks', 'audit_index');
  const [keys, encrypts] = [await bytesOf(store, 'record_keys'), await trail()];
  const shuffled = stored.toSorted((a, b) => (a.cipherText < b.cipherText ? -1 : 1));
  for (let from = 0; from < stored.length; from += 1000)
    await server
      .as(token)
      .decryptAll(shuffled.slice(from, from + 1000).map((sealed) => ({ ...sealed, aad: AAD })));
  return [keys, encrypts, (await trail()) - encrypts].map((bytes) => whole(bytes / stored.length));
}

/** Runs `meanwhile` once keys are being rewrapped. */
async function rotate(store, meanwhile) {
  const rotation = store.launch('keys rotate --json');
  const finished = finishWithPeak(rotation);
  await eventually(() => assert.match(rotation.stderr, /keys/));
  const during = await meanwhile?.();
  assert.equal(rotation.child.exitCode, null, 'The rotation ended too soon; lower --seconds');
  const { report, seconds, peak } = await finished;
  return { rate: report.rewrapped / seconds, peak, during };
}

export default async function upkeep(mariadb, { seconds }) {
  const [storage, disturbance] = [[], []];
  for (const [name, storeOptions] of [
    ['MariaDB', { dialect: 'mysql', port: mariadb.port }],
    ['SQLite', { dialect: 'sqlite' }],
  ]) {
    const subject = await fieldkey(name, storeOptions, STORED_KEYS);
    const { store, server, loads } = subject;
    const bytes = await storageOf(subject);
    const { rate, peak } = await rotate(store);
    storage.push([name, ...bytes, whole(rate), peak]);

    const encrypt = () => measure(loads.encrypt, 64, seconds);
    const logins = workload({
      url: `${server.url}/auth/login`,
      bodies: [{ username: 'user-$N', password: 'a guess' }],
    });
    await measure(loads.encrypt, 64, 2 * seconds);
    const results = {
      nothing: await encrypt(),
      'a rotation': (await rotate(store, encrypt)).during,
      'a login flood': (await Promise.all([encrypt(), send(logins, 64, seconds)]))[0],
    };
    for (const [beside, result] of Object.entries(results))
      disturbance.push([
        name,
        beside,
        whole(result.rate),
        milliseconds(result.p50),
        milliseconds(result.p99),
      ]);
    await server.kill();
  }
  table(
    `Storage and rotation, ${whole(STORED_KEYS)} keys (target: at most 100 bytes an entry)`,
    [
      'Database',
      'Bytes a key',
      'Bytes an entry, encrypt',
      'Bytes an entry, decrypt',
      'Keys rotated a second',
      'Rotation, peak MiB',
    ],
    storage,
  );
  table(
    'Encrypt, 64 connections, beside other work',
    ['Database', 'Beside', 'A second', 'p50 ms', 'p99 ms'],
    disturbance,
  );
}

import assert from 'node:assert/strict';
import { randomBytes, randomUUID } from 'node:crypto';
import { existsSync, openSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { gcmSeal } from '../src/crypto/aes-gcm';
import { caller } from '../test/support/http';
import { asServer, launch, peakMib } from '../test/support/process';
import { findProgram } from '../test/support/programs';
import { eventually, freePort, temporaryFolder, times } from '../test/support/resources';
import { Store } from '../test/support/store';
import { workload } from './load';

// Each subject is a running server with its workloads.

export const VALUE = '300000000000001234';
export const AAD = 'users/7/idcard';
const BATCH = 100;
const REQUEST = { data: VALUE, aad: AAD, subject: 'user-$N' };
/** A larger store is padded with rows that lie evenly between these. */
const REAL_VALUES = 250_000;

export const STORED_KEYS = 200_000;

// A name, the workload, and the number of connections.
export const WORK = [
  ['encrypt, 64 connections', 'encrypt', 64],
  ['decrypt, 64 connections', 'decrypt', 64],
  ['encrypt, 1 connection', 'encrypt', 1],
  ['decrypt, 1 connection', 'decrypt', 1],
  ['encrypt, batches of 100', 'encryptBatch', 8],
  ['decrypt, batches of 100', 'decryptBatch', 8],
];

/** Each kind of work on each subject that offers it. The subjects take turns in this order. */
export function casesOf(subjects) {
  return WORK.flatMap(([work, kind, connections]) =>
    subjects
      .filter(({ loads }) => loads[kind])
      .map(({ name, loads }) => ({ subject: name, work, load: loads[kind], connections })),
  );
}

/** Waits for a launched command, and gives its JSON report, its time and its peak memory. */
export async function finishWithPeak(run) {
  const started = performance.now();
  let peak = 0;
  const watch = setInterval(() => (peak = peakMib(run.child.pid) ?? peak), 100);
  const { status, stdout, stderr } = await run.finished;
  clearInterval(watch);
  assert.equal(status, 0, stderr);
  return { report: JSON.parse(stdout), seconds: (performance.now() - started) / 1000, peak };
}

function singleValueLoads(server, token, stored) {
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  const isValue = ({ data }) => assert.equal(data, VALUE);
  const opens = async (sealed) =>
    isValue((await server.as(token).decrypt(sealed, { aad: AAD })).body);
  const bodies = stored.map((sealed) => ({ ...sealed, aad: AAD }));
  return {
    encrypt: workload({ url: `${server.url}/encrypt`, headers, bodies: [REQUEST], check: opens }),
    decrypt: workload({ url: `${server.url}/decrypt`, headers, bodies, check: isValue }),
  };
}

/** The command of another checkout, by the one path that every release has. */
export function commandIn(checkout) {
  const main = resolve(checkout, 'dist/src/cli/main.js');
  assert.ok(existsSync(main), `${main} is missing; run "npm run build" in that checkout`);
  return main;
}

/** As shipped: default settings, with the log going to a file. */
export function serveAsShipped(store, workers) {
  const stdout = openSync(join(store.folder, 'service.log'), 'a');
  return store.serve({ stdout, workers, env: { FIELDKEY_BCRYPT_COST: '' } });
}

async function fill(store, token, count) {
  const server = await serveAsShipped(store);
  const stored = [];
  let started = 0;
  await Promise.all(
    times(4, async () => {
      while ((started += 1000) <= Math.min(count, REAL_VALUES)) {
        const items = times(1000, () => ({ ...REQUEST, subject: randomUUID() }));
        stored.push(...(await server.as(token).encryptAll(items)));
      }
    }),
  );
  await server.stop();
  if (count > stored.length) await pad(store, count / stored.length - 1);
  return stored;
}

/** Follows each key with copies that have ids, subjects, audit blocks and index rows of their own. */
async function pad(store, copies) {
  const hash = (column) => `UNHEX(MD5(CONCAT(HEX(${column}), copy.seq)))`;
  const near = `CONCAT(LEFT(id, 11), CHAR(copy.seq), LEFT(${hash('id')}, 4))`;
  const each = (table) => `FROM ${table} own STRAIGHT_JOIN seq_1_to_${copies} copy`;
  const statements = [
    `INSERT INTO record_keys SELECT ${near}, namespace, scheme, wrapping_key_id, wrapped_key,
      ${hash('subject_hash')}, NULL, NULL ${each('record_keys')}`,
    `INSERT INTO audit_blocks SELECT LEFT(${hash('chain_id')}, 8), own.seq, entry_count, occurred_at,
      namespace, mac, texts, entries ${each('audit_blocks')}`,
    `INSERT IGNORE INTO audit_index SELECT CONCAT(LEFT(${hash('id')}, 5), RIGHT(id, 6)) ${each('audit_index')}`,
  ];
  await Promise.all(statements.map((sql) => store.sql('keys', sql)));
}

/** Rows and their indexes. */
export async function bytesOf(store, ...tables) {
  if (store.dialect === 'mysql') await store.sql('keys', `ANALYZE TABLE ${tables}`);
  const names = tables.map(() => '?');
  const sql = {
    mysql: `SELECT SUM(data_length + index_length) AS bytes FROM information_schema.tables WHERE table_schema = DATABASE() AND table_name IN (${names})`,
    postgres: `SELECT SUM(pg_total_relation_size(relid)) AS bytes FROM pg_stat_user_tables WHERE relname IN (${names})`,
    sqlite: `SELECT SUM(pgsize) AS bytes FROM dbstat WHERE name IN (SELECT name FROM sqlite_master WHERE tbl_name IN (${names}))`,
  }[store.dialect];
  return Number((await store.sql('keys', sql, tables))[0].bytes);
}

export async function fieldkey(name, storeOptions, keys, workers) {
  const store = await Store.create(storeOptions);
  const token = await store.client('bench');
  const stored = await fill(store, token, keys);
  const server = await serveAsShipped(store, workers);
  const { encrypt, decrypt } = singleValueLoads(server, token, stored);
  const batchOf = (single, bodies) =>
    workload({
      ...single,
      url: `${single.url}/batch`,
      bodies,
      valuesPerRequest: BATCH,
      check: ({ results }) => single.check(results[BATCH - 1]),
    });
  const anyStored = () => ({ ...stored[Math.floor(Math.random() * stored.length)], aad: AAD });
  const encryptBatch = batchOf(encrypt, [{ items: times(BATCH, () => REQUEST) }]);
  const decryptBatch = batchOf(
    decrypt,
    times(2000, () => ({ items: times(BATCH, anyStored) })),
  );
  return {
    name,
    pid: server.child.pid,
    store,
    server,
    token,
    stored,
    loads: { encrypt, decrypt, encryptBatch, decryptBatch },
  };
}

function startBuilt(name, env) {
  return asServer(launch(process.execPath, [join(__dirname, 'servers', `${name}.js`)], { env }));
}

export async function baseline(mariadb, keys) {
  await mariadb.query('CREATE DATABASE textbook');
  const server = await startBuilt('baseline', {
    DATABASE_URL: `mysql://root@127.0.0.1:${mariadb.port}/textbook`,
  });
  const stored = [];
  while (stored.length < keys) {
    const rows = times(10_000, () => {
      const [key, iv] = [randomBytes(32), randomBytes(12)];
      const cipherText = gcmSeal(key, iv, Buffer.from(VALUE), Buffer.from(AAD)).toString('base64');
      return [
        stored.push({ cipherId: stored.length + 1, cipherText }),
        iv.toString('base64'),
        key.toString('base64'),
      ];
    });
    await mariadb.query('INSERT INTO textbook.cipher_data (id, iv, secure_key) VALUES ?', [rows]);
  }
  return {
    name: 'baseline',
    pid: server.child.pid,
    loads: singleValueLoads(server, undefined, stored),
  };
}

export async function ceiling() {
  const server = await startBuilt('ceiling');
  const check = ({ data }) => assert.equal(data, VALUE);
  return {
    name: 'ceiling',
    pid: server.child.pid,
    loads: { encrypt: workload({ url: `${server.url}/encrypt`, bodies: [REQUEST], check }) },
  };
}

/** Starts Vault in dev mode, with a file audit device. */
export async function vault(program = 'vault') {
  const path = program.includes('/') ? program : findProgram(program);
  assert.ok(path, 'This needs Vault; put it on the PATH, or give --vault');
  const [folder, token, address] = [
    temporaryFolder(),
    randomUUID(),
    `127.0.0.1:${await freePort()}`,
  ];
  const flags = [
    '-dev',
    '-dev-no-store-token',
    `-dev-listen-address=${address}`,
    '-log-level=error',
  ];
  const { child } = launch(path, ['server', ...flags], {
    env: { HOME: folder, VAULT_DEV_ROOT_TOKEN_ID: token },
  });
  const api = caller(`http://${address}/v1`, token);
  const device = { type: 'file', options: { file_path: join(folder, 'audit.log') } };
  await eventually(() => api.ok('PUT', '/sys/audit/file', device), 30_000);
  const { version } = await api.ok('GET', '/sys/health');
  return { ...(await peer(`http://${address}`, child.pid, token)), name: `Vault ${version}` };
}

/** A running OpenBao or Vault. It gets a transit mount of its own. */
export async function peer(url, pid, token = process.env.BAO_TOKEN) {
  assert.ok(token, 'Set BAO_TOKEN for --peer');
  const mount = `fieldkey-bench-${Date.now()}`;
  const load = (operation, bodies, check, valuesPerRequest) =>
    workload({
      url: `${url}/v1/${mount}/${operation}/key`,
      headers: { 'X-Vault-Token': token },
      bodies,
      check,
      valuesPerRequest,
    });
  const [plaintext, associated_data] = [VALUE, AAD].map((text) =>
    Buffer.from(text).toString('base64'),
  );
  const api = caller(`${url}/v1`, token);
  const isValue = (item) => assert.equal(item.plaintext, plaintext);
  const opens = async ({ ciphertext }) =>
    isValue((await api.ok('POST', `/${mount}/decrypt/key`, { ciphertext, associated_data })).data);
  const request = { plaintext, associated_data };
  const encrypt = load('encrypt', [request], ({ data }) => opens(data));

  const devices = Object.values((await api.ok('GET', '/sys/audit')).data);
  assert.ok(
    devices.some(({ type }) => type === 'file'),
    'The peer needs a file audit device',
  );
  await api.ok('POST', `/sys/mounts/${mount}`, { type: 'transit' });
  await api.ok('POST', `/${mount}/keys/key`, { type: 'aes256-gcm96' });
  const batch = { batch_input: times(BATCH, () => request) };
  const { data } = await api.ok('POST', `/${mount}/encrypt/key`, batch);
  const stored = data.batch_results.map(({ ciphertext }) => ({ ciphertext, associated_data }));
  const loads = {
    encrypt,
    decrypt: load('decrypt', stored, (answer) => isValue(answer.data)),
    encryptBatch: load(
      'encrypt',
      [batch],
      (answer) => opens(answer.data.batch_results[BATCH - 1]),
      BATCH,
    ),
    decryptBatch: load(
      'decrypt',
      [{ batch_input: stored }],
      (answer) => isValue(answer.data.batch_results[BATCH - 1]),
      BATCH,
    ),
  };
  return { name: 'OpenBao', pid, loads };
}

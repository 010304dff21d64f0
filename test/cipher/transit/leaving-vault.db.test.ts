import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { readKeyExport } from '../../../src/cipher/transit/key-export';
import { Store } from '../../support/store';
import { base64, vaultCaller } from './vault-caller';

const { exports: exported, values } = JSON.parse(
  readFileSync(join(__dirname, 'from-openbao.json'), 'utf8'),
);
const valuesOf = (key) => values.filter(({ name }) => name === key);

let store, server, api, vault;

beforeAll(async () => {
  ({ store, server, api } = await Store.running());
  vault = vaultCaller(server.url, api.token);
});

function fileOf(content) {
  const path = join(store.folder, 'export.json');
  const isRaw = typeof content === 'string' || Buffer.isBuffer(content);
  writeFileSync(path, isRaw ? content : JSON.stringify(content));
  return path;
}

const importing = (content, flags = '') =>
  `import transit-key ${fileOf(content)} --namespace app ${flags}`.trim();
const bindingOf = ({ context, associated_data }) => ({ context, associated_data });
const read = (item, more) =>
  vault.read(item.name, item.ciphertext, { ...bindingOf(item), ...more });
const readAll = (items) => Promise.all(items.map((item) => read(item)));
const plain = (items) => items.map(({ value }) => value);

// Each test goes on from the one before.

test('every version decrypts after the import, and the output says what is not yet won', async () => {
  const orders = valuesOf('orders');
  expect(await read(orders[0])).toBe('400 key_not_found');
  const { status, stdout } = await store.cli(importing(exported.orders));
  expect([status, stdout]).toEqual([
    0,
    expect.stringMatching(/versions 1, 2, 3 of orders.*cannot be erased one by one/s),
  ]);
  expect(await readAll(orders)).toEqual(plain(orders));
  expect(await read(orders[2], { associated_data: null })).toBe('400 decryption_failed');
  expect(await read({ ...orders[0], name: 'other' })).toBe('400 key_not_found');

  const stranger = vaultCaller(server.url, await store.client('stranger', 'decrypt'));
  expect(await stranger.read('orders', orders[0].ciphertext)).toBe('400 key_not_found');
  const stored = await store.dump('keys');
  for (const key of Object.values(exported.orders.data.keys))
    for (const form of [key, Buffer.from(key, 'base64').toString()])
      expect(stored).not.toContain(form);
});

test('a forgotten --derived is cured by importing again', async () => {
  const customers = valuesOf('customers');
  const { data } = exported.customers;
  await store.json(importing({ ...data, keys: { 1: data.keys[1] } }));
  expect(await read(customers[0])).toBe('400 decryption_failed');
  expect(await store.json(importing(exported.customers, '--derived'))).toMatchObject({
    corrected: [1],
    imported: [2, 3],
  });
  expect(await readAll(customers)).toEqual(plain(customers));
  for (const context of [base64('bob'), null])
    expect(await read(customers[0], { context })).toBe('400 decryption_failed');
});

test('another key under a taken name changes nothing, and may have its own', async () => {
  const { keys } = exported.emails.data;
  const clash = { ...exported.orders.data, keys: { ...keys, 4: keys[1] } };
  const before = await store.count('keys', 'record_keys');
  expect(await store.cli(importing(clash))).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/another key has this name and version 1.*--name/),
  });
  expect(await store.count('keys', 'record_keys')).toBe(before);

  await store.json(importing(clash, '--derived --name convergent'));
  expect(await read({ ...valuesOf('emails')[0], name: 'convergent' })).toBe('朱晔');
});

test('an imported key outlives a rotation, and no shred by subject reaches it', async () => {
  await store.json('keys rotate');
  for (const subject of ['customers', 'customers/YW5u', 'transit-key:customers'])
    expect(await api.ok('POST', '/shred', { subject })).toEqual({ shredded: 0 });
  expect(await readAll(valuesOf('customers'))).toEqual(plain(valuesOf('customers')));
});

test('rewrapped values outlive the imported key, and are erased by person', async () => {
  const old = valuesOf('customers');
  const batch = old.map((item) => ({ ciphertext: item.ciphertext, ...bindingOf(item) }));
  const { batch_results: results } = await vault.data('rewrap/customers', { batch_input: batch });
  const fresh = old.map((item, at) => ({ ...item, ciphertext: results[at].ciphertext }));

  const destroy = 'transit-key destroy customers --namespace app';
  expect(await store.cli(destroy)).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/would destroy versions 1, 2, 3 of customers.*--force/),
  });
  expect(await readAll(old)).toEqual(plain(old));
  expect((await store.json(`${destroy} --force`)).destroyed).toEqual([1, 2, 3]);
  expect(await readAll(old)).toEqual(old.map(() => '400 key_destroyed'));
  expect(await readAll([...fresh, ...valuesOf('orders')])).toEqual(
    plain([...old, ...valuesOf('orders')]),
  );
  const entries = await api.audit({ operation: 'shred', client: '(cli)' });
  expect(entries.map(({ outcome }) => outcome)).toEqual(['ok', 'ok', 'ok']);

  await api.ok('POST', '/shred', { subject: `customers/${base64('ann')}` });
  expect(await readAll(fresh)).toEqual(['400 key_destroyed', '', '400 key_destroyed']);
});

test('a destroyed key does not come back, and a mistyped name is no success', async () => {
  expect(await store.cli(importing(exported.customers, '--derived'))).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/does not come back/),
  });
  expect(await read(valuesOf('customers')[0])).toBe('400 key_destroyed');
  expect(await store.cli('transit-key destroy order --namespace app --force')).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/no key of this name/),
  });
});

test("a key in the user service's namespace can be destroyed too", async () => {
  await store.json(`import transit-key ${fileOf(exported.orders)} --namespace users`);
  expect(await store.json('transit-key destroy orders --namespace users --force')).toMatchObject({
    destroyed: [1, 2, 3],
    undoable: false,
  });
});

test('the output says when an undo window delays the destruction', async () => {
  await store.json('namespace set app --undo-window 7d');
  const { stdout } = await store.cli('transit-key destroy orders --namespace app --force');
  expect(stdout).toMatch(/versions 1, 2, 3.*until the undo window ends/s);
  expect(await read(valuesOf('orders')[0])).toBe('400 key_destroyed');
});

describe('the export', () => {
  const { data } = exported.orders;
  const text = JSON.stringify(exported.orders, null, 2).replaceAll('\n', '\r\n');

  test.each([
    ['with a byte order mark', `\uFEFF${text}`],
    ['in UTF-16', Buffer.from(`\uFEFF${text}`, 'utf16le')],
  ])('may be saved %s', (_, content) => {
    const { name, versions } = readKeyExport(fileOf(content));
    expect([name, versions.get(3).toString('base64')]).toEqual(['orders', data.keys[3]]);
  });

  test.each([
    ['a table', `keys    map[1:${data.keys[1]}]`, /-format=json/],
    ['a cut file', text.slice(0, -60), /not the export/],
    ['a refusal', { errors: ['private key material is not exportable'] }, /not the export/],
    ['no versions', { ...data, keys: {} }, /not the export/],
    ["the key's description", { ...data, keys: { 1: 1797762701 } }, /32 bytes/],
    ['a short key', { ...data, keys: { 1: base64('x'.repeat(16)) } }, /32 bytes/],
    ['a version 0', { ...data, keys: { 0: data.keys[1] } }, /each version/],
    ['another type', { ...data, type: 'rsa-2048' }, /another type/],
    ['a bad name', { ...data, name: 'a/b' }, /--name/],
  ])('is refused as %s, without quoting it', (_, content, message) => {
    expect(() => readKeyExport(fileOf(content))).toThrow(message);
    expect(() => readKeyExport(fileOf(content))).not.toThrow(data.keys[1]);
  });
});

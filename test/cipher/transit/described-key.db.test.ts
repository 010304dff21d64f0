import { createHmac, randomBytes } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { InProcessStore } from '../../support/in-process';
import { times } from '../../support/resources';
import { base64, refusal, vaultCaller } from './vault-caller';

// test/vault has the same move with the files and answers of a real Vault.
const { exports: exported, values } = JSON.parse(
  readFileSync(join(__dirname, 'from-openbao.json'), 'utf8'),
);
const [orders, customers, emails] = ['orders', 'customers', 'emails'].map((key) => ({
  ...exported[key].data,
  old: values
    .filter(({ name }) => name === key)
    .map(({ ciphertext, context }) => ({ ciphertext, context })),
}));
const input = base64('x');

let store, server, api, vault;

beforeAll(async () => {
  ({ store, server, api } = await InProcessStore.running({
    env: { FIELDKEY_TRANSIT_MOUNTS: 'sops/, team/a' },
  }));
  vault = vaultCaller(server.url, api.token);
});

function fileOf(data) {
  const path = join(store.folder, `${randomBytes(4).toString('hex')}.json`);
  writeFileSync(path, JSON.stringify({ data }));
  return path;
}

const mapKeys = ({ keys }, make) => Object.fromEntries(Object.keys(keys).map((v) => [v, make()]));
const otherThan = (key) => ({ ...key, keys: mapKeys(key, () => base64(randomBytes(32))) });
const described = (key, more) =>
  `--description ${fileOf({
    ...key,
    keys: mapKeys(key, () => 1797762701),
    latest_version: Object.keys(key.keys).length,
    derived: false,
    ...more,
  })}`;
const importAs = (name, key, ...flags) =>
  store.cli(
    ['import transit-key', fileOf(key), '--namespace app --name', name, ...flags].join(' '),
  );
const refused = (cause) => ({ status: 1, stderr: expect.stringMatching(cause) });
const readKey = async (name) => (await vault.call('GET', `transit/keys/${name}`)).body.data;
const read = (name, { ciphertext, context }) => vault.read(name, ciphertext, { context });
const hmacOf = (key, version) =>
  `vault:v${version}:${createHmac('sha256', Buffer.from(key.keys[version], 'base64')).update('x').digest('base64')}`;

test('without a description the key reads as before, and the import warns of all three', async () => {
  const { status, stderr } = await importAs('bare', orders);
  expect([status, stderr]).toEqual([0, expect.stringMatching(/convergent.*latest_version.*hmac/s)]);
  expect((await readKey('bare')).latest_version).toBe(1);
  expect((await vault.write('hmac/bare', { input })).body).toMatchObject({
    data: { hmac: expect.stringMatching(/^vault:v1:/) },
    warnings: [expect.stringMatching(/differ.*--hmac-key/)],
  });
  expect((await vault.write('hmac/never-imported', { input })).body.warnings).toBeNull();
});

test("with it, new values carry the version after Vault's last, also after a further import", async () => {
  const earlier = await vault.encrypt('versions', 'earlier');
  await importAs('versions', customers, described(customers, { derived: true }));
  expect(await readKey('versions')).toMatchObject({
    latest_version: 4,
    keys: { 1: 0, 2: 0, 3: 0, 4: 0 },
    derived: true,
  });
  const [{ ciphertext, context }] = customers.old;
  const fresh = await vault.data('rewrap/versions', { ciphertext, context, key_version: 4 });
  expect(fresh).toEqual({ ciphertext: expect.stringMatching(/^vault:v4:fkey01/), key_version: 4 });
  expect((await vault.data('datakey/wrapped/versions', {})).key_version).toBe(4);
  expect(refusal(await vault.write('encrypt/versions', { plaintext: '', key_version: 5 }))).toBe(
    '400 invalid_request',
  );

  const rotated = { ...customers, keys: { ...customers.keys, 4: orders.keys[1] } };
  expect((await importAs('versions', rotated)).stdout).toMatch(/version 4 of versions, as derived/);
  expect((await readKey('versions')).latest_version).toBe(5);
  for (const value of [customers.old[0], { ...fresh, context }])
    expect(await read('versions', value)).toBe('朱晔');
  expect(await vault.read('versions', earlier)).toBe('earlier');
  const stranger = vaultCaller(server.url, await store.client('stranger', 'encrypt'));
  expect(await stranger.encrypt('versions', 'x')).toMatch(/^vault:v1:/);
});

test('a convergent name decrypts, but makes no new value until the operator accepts that', async () => {
  const description = described(emails, { derived: true, convergent_encryption: true });
  expect((await importAs('lookup', emails, description)).stderr).toMatch(/--accept-non-convergent/);
  const [{ ciphertext, context }] = emails.old;
  const item = { plaintext: input, ciphertext, context };
  const attempts = () =>
    Promise.all([
      ...['encrypt', 'rewrap', 'datakey/wrapped'].map((it) => vault.write(`${it}/lookup`, item)),
      vault.write('encrypt/lookup', { batch_input: [item], convergent_encryption: true }),
    ]);
  expect(await read('lookup', item)).toBe('朱晔');
  await importAs('lookup', emails);
  expect(await attempts()).toMatchObject(
    times(4, () => ({ status: 400, text: expect.stringMatching(/blind index/) })),
  );
  await importAs('lookup', emails, '--accept-non-convergent');
  await importAs('lookup', emails, description);
  expect(await attempts()).toMatchObject(times(4, () => ({ status: 200 })));
});

test('imported HMAC keys hash and verify, on record, and outlast the encryption keys', async () => {
  const hmacKeys = otherThan(orders);
  await importAs('hashed', orders, described(orders), `--hmac-key ${fileOf(hmacKeys)}`);
  for (const [key_version, version] of [
    [undefined, 3],
    [4, 3],
    [2, 2],
  ])
    expect((await vault.write('hmac/hashed', { input, key_version })).body).toMatchObject({
      data: { hmac: hmacOf(hmacKeys, version) },
      warnings: null,
    });
  const hmacs = [hmacOf(hmacKeys, 1), hmacOf(orders, 1), 'vault:v1:eA==', 'vault:v9:eA==', 'x'];
  const { body } = await vault.write('verify/hashed', {
    batch_input: hmacs.map((hmac) => ({ input, hmac })),
  });
  expect(body.data.batch_results.map(({ valid, error }) => valid ?? error.split(':')[0])).toEqual([
    ...[true, false, false],
    ...['key_not_found', 'invalid_request'],
  ]);
  const entries = await api.audit({ operation: 'blind-index' });
  expect(entries.filter(({ target }) => target === 'transit/hashed')).toHaveLength(4);
  expect(await importAs('hashed', orders, `--hmac-key ${fileOf(otherThan(orders))}`)).toMatchObject(
    refused(/another HMAC key.*has been used/),
  );

  const destroy = 'transit-key destroy hashed --namespace app --force';
  expect((await store.cli(destroy)).stdout).toMatch(/HMAC keys stay/);
  expect(await vault.data('hmac/hashed', { input })).toEqual({ hmac: hmacOf(hmacKeys, 3) });
  expect((await store.json(`${destroy} --hmac-keys`)).destroyedHmacKeys).toEqual([1, 2, 3]);
  expect(refusal(await vault.write('hmac/hashed', { input }))).toBe('400 key_destroyed');
});

test('a name that was not imported verifies its own HMACs', async () => {
  const { hmac } = await vault.data('hmac/own', { input });
  expect(await vault.data('verify/own', { input, hmac })).toEqual({ valid: true });
  expect(await vault.data('verify/own', { input: '', hmac })).toEqual({ valid: false });
});

test('destroy shows the rewraps and the last read of each version, over several pages', async () => {
  await importAs('used', orders);
  const [first, second] = orders.old;
  for (const count of [1000, 2])
    await vault.data('rewrap/used', { batch_input: times(count, () => first) });
  await read('used', second);
  await read('used', { ciphertext: first.ciphertext.replace('v1', 'v3') });
  const destroy = 'transit-key destroy used --namespace app';
  expect(await store.cli(destroy)).toMatchObject({
    status: 1,
    stdout: expect.stringMatching(
      /\n1 +1002 +20\S+ +never\n2 +0 +never +20\S+\n3 +0 +never +never/,
    ),
  });
  expect((await store.json(`${destroy} --force`)).versions).toMatchObject([
    { version: 1, rewrapped: 1002, lastReadAt: null },
    { version: 2, rewrapped: 0, lastReadAt: expect.any(String) },
    { version: 3, rewrapped: 0, lastReadAt: null },
  ]);
});

describe('a wrong file', () => {
  const hmacKeys = otherThan(orders);

  test('is replaced by the right one, which nothing replaces once any version has decrypted', async () => {
    await importAs('mixed', hmacKeys);
    expect(await read('mixed', orders.old[0])).toBe('400 decryption_failed');
    expect((await importAs('mixed', orders)).stdout).toMatch(/Replaced versions 1, 2, 3/);
    expect(await read('mixed', orders.old[0])).toBe('朱晔');
    for (const keys of [hmacKeys.keys, { 2: hmacKeys.keys[2] }])
      expect(await importAs('mixed', { ...orders, keys })).toMatchObject(refused(/has been used/));
    expect(await read('mixed', orders.old[1])).toBe('');
  });

  test('is cured where the two exports were swapped', async () => {
    await importAs('swapped', hmacKeys, `--hmac-key ${fileOf(orders)}`);
    await vault.data('hmac/swapped', { input });
    await importAs('swapped', orders, `--hmac-key ${fileOf(hmacKeys)}`);
    expect(await importAs('swapped', hmacKeys)).toMatchObject(refused(/holds the HMAC keys/));
    expect(await read('swapped', orders.old[0])).toBe('朱晔');
    expect(await vault.data('hmac/swapped', { input })).toEqual({ hmac: hmacOf(hmacKeys, 3) });
  });

  test.each([
    [() => described(customers), /of another key/],
    [() => `--hmac-key ${fileOf(customers)}`, /of another key/],
    [() => `--hmac-key ${fileOf(orders)}`, /hold the same keys/],
    [() => `--description ${fileOf(orders)}`, /not the description/],
    [() => described(orders, { derived: true, kdf: 'hmac-sha256-counter' }), /kdf/],
    [() => `${described(orders)} --derived`, /not derived/],
    [() => '--accept-non-convergent', /needs --description/],
    [() => '--mount spos', /FIELDKEY_TRANSIT_MOUNTS/],
  ])('or flag imports nothing: %#', async (flags, cause) => {
    expect(await importAs('refused', orders, flags())).toMatchObject(refused(cause));
    expect(await read('refused', orders.old[0])).toBe('400 key_not_found');
  });
});

test('a namespace without a client, and an export that lacks a version, get a warning', async () => {
  const part = { ...orders, keys: { 3: orders.keys[3] } };
  const { stderr } = await store.cli(
    `import transit-key ${fileOf(part)} --namespace apq ${described(orders)}`,
  );
  expect(stderr).toMatch(/apq has no client.*lacks versions 1, 2 of orders/s);
  expect((await importAs('bare', orders)).stderr).not.toMatch(/no client/);
});

describe('each mount', () => {
  const write = (path, body) => vault.call('PUT', path, body);

  test('has its own values, HMACs and subjects', async () => {
    // Without care, the last would have the subject and the AAD of the second.
    const places = [
      ['transit/%/abcd', {}, 'abcd'],
      ['sops/%/abcd', {}, 'sops:abcd'],
      ['team/a/%/abcd', {}, 'team/a:abcd'],
      ['transit/%/sops', { context: 'abcd', associated_data: base64(':') }, 'sops/abcd'],
    ];
    const each = (operation, body) =>
      Promise.all(
        places.map(async ([path, binding]) => {
          const answer = await write(path.replace('%', operation), { ...body, ...binding });
          return answer.body.data ?? refusal(answer);
        }),
      );
    expect(new Set((await each('hmac', { input })).map(({ hmac }) => hmac)).size).toBe(4);
    for (const [own, { ciphertext }] of (await each('encrypt', { plaintext: input })).entries()) {
      expect(await each('decrypt', { ciphertext })).toEqual(
        places.map((_, at) => (at === own ? { plaintext: input } : '400 decryption_failed')),
      );
      expect(await api.ok('POST', '/shred', { subject: places[own][2] })).toEqual({ shredded: 1 });
    }
  });

  test('has its own imported keys, and the same advice', async () => {
    await importAs('moved', orders, '--mount sops/', described(orders));
    const { ciphertext } = orders.old[0];
    expect((await write('sops/decrypt/moved', { ciphertext })).status).toBe(200);
    expect(await read('moved', { ciphertext })).toBe('400 key_not_found');
    expect((await vault.call('GET', 'sops/keys/moved')).body.data).toMatchObject({
      name: 'moved',
      latest_version: 4,
    });
    expect((await vault.call('DELETE', 'sops/keys/moved')).status).toBe(400);
    await store.json('transit-key destroy moved --namespace app --mount sops --force');
    expect(refusal(await write('sops/decrypt/moved', { ciphertext }))).toBe('400 key_destroyed');
  });

  test.each(['a:b', 'a//b', '../a', 'sys', 'auth/a', 'transit/a', 'a,a/b'])(
    'has a path of its own, unlike %s',
    async (FIELDKEY_TRANSIT_MOUNTS) => {
      expect(await store.cli('keys status', { env: { FIELDKEY_TRANSIT_MOUNTS } })).toMatchObject(
        refused(/FIELDKEY_TRANSIT_MOUNTS is not valid/),
      );
    },
  );
});

test('once the trail is pruned, no key counts as unused', async () => {
  await importAs('pruned', orders);
  await read('pruned', orders.old[0]);
  await store.json(`audit prune --before ${new Date().toISOString()}`);
  await importAs('pruned', orders, '--derived');
  expect(await importAs('pruned', otherThan(orders))).toMatchObject(refused(/pruned trail/));
  expect((await store.cli('transit-key destroy pruned --namespace app')).stdout).toMatch(
    /trail was pruned/,
  );
});

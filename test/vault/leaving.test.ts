import { readFileSync, writeFileSync } from 'node:fs';
import { base64, vaultCaller } from '../cipher/transit/vault-caller';
import { InProcessStore } from '../support/in-process';
import { startVault, vaultCommand } from './vault';

const [plaintext, context] = [base64('朱晔'), base64('ann')];

let vault, store, server, api, fieldkey;

beforeAll(async () => {
  vault = await startVault();
  ({ store, server, api } = await InProcessStore.running({
    env: { FIELDKEY_TRANSIT_MOUNTS: 'sops' },
  }));
  fieldkey = vaultCaller(server.url, api.token);
});

/** A key of three versions, and a value under each. */
async function keyInVault(name, options, binding) {
  await vault.data(`keys/${name}`, { exportable: true, ...options });
  const rows = [];
  for (const version of [1, 2, 3]) {
    if (version > 1) await vault.data(`keys/${name}/rotate`, {});
    if (binding) rows.push(await vault.encrypt(name, '朱晔', binding));
  }
  return rows;
}

async function saved(path) {
  const file = vault.path(`${path.replaceAll('/', '-')}.json`);
  writeFileSync(file, await vault.run(`read -format=json transit/${path}`));
  return file;
}

/** As docs/transit.md has it. */
async function move(name, flags = '') {
  const keys = await saved(`export/encryption-key/${name}`);
  const others = `--description ${await saved(`keys/${name}`)} --hmac-key ${await saved(`export/hmac-key/${name}`)}`;
  return store.json(`import transit-key ${keys} --namespace app ${others}${flags}`);
}

/** The usual job: it takes the rows below the key's latest version. */
async function rewrapJob(name, rows, binding) {
  const latest = (await fieldkey.call('GET', `transit/keys/${name}`)).body.data.latest_version;
  const due = rows.filter((row) => Number(/^vault:v(\d+):/.exec(row)[1]) < latest);
  for (const ciphertext of due)
    rows[rows.indexOf(ciphertext)] = (
      await fieldkey.data(`rewrap/${name}`, { ciphertext, ...binding })
    ).ciphertext;
  return due.length;
}

describe.each(['aes256-gcm96', 'aes128-gcm96', 'chacha20-poly1305'])('a key of %s', (type) => {
  test.each([
    ['plain', {}],
    ['derived', { derived: true }],
    ['convergent', { derived: true, convergent_encryption: true }],
  ])('that is %s is left with an unchanged rewrap job', async (kind, options) => {
    const [name, binding] = [`${type}-${kind}`, { context, associated_data: base64('row 7') }];
    const rows = await keyInVault(name, { type, ...options }, binding);
    const readAll = () => Promise.all(rows.map((row) => fieldkey.read(name, row, binding)));
    await move(name);
    expect(await readAll()).toEqual(['朱晔', '朱晔', '朱晔']);
    expect(await fieldkey.read(name, rows[0], { context })).toBe('400 decryption_failed');
    if (kind === 'convergent') {
      await expect(fieldkey.encrypt(name, 'x', binding)).rejects.toThrow(/blind index/);
      await move(name, ' --accept-non-convergent');
    }
    expect(await rewrapJob(name, rows, binding)).toBe(3);
    expect(await rewrapJob(name, rows, binding)).toBe(0);
    const { versions } = await store.json(`transit-key destroy ${name} --namespace app --force`);
    expect(versions.map(({ rewrapped }) => rewrapped)).toEqual([1, 1, 1]);
    expect(await readAll()).toEqual(['朱晔', '朱晔', '朱晔']);
  });
});

test.each(['aes128-gcm96', 'hmac'])("hmac and verify give Vault's answers for %s", async (type) => {
  const [name, input] = [`hashes-${type}`, plaintext];
  await keyInVault(name, { type, ...(type === 'hmac' && { key_size: 32 }) });
  if (type !== 'hmac') await move(name);
  else
    await store.json(
      `import transit-key ${await saved(`export/hmac-key/${name}`)} --namespace app`,
    );
  const expectSame = async (path, body) => {
    const theirs = await vault.data(path, body);
    expect(await fieldkey.data(path, body)).toEqual(theirs);
    return theirs;
  };
  for (const algorithm of 'sha1 sha2-224 sha2-256 sha2-384 sha2-512 sha3-224 sha3-512'.split(' '))
    for (const key_version of [undefined, 1]) {
      const { hmac } = await expectSame(`hmac/${name}`, { input, algorithm, key_version });
      await expectSame(`hmac/${name}/${algorithm}`, { input: '', key_version });
      await expectSame(`verify/${name}/${algorithm}`, { input, hmac });
      await expectSame(`verify/${name}`, { input, hmac, hash_algorithm: algorithm });
      await expectSame(`verify/${name}`, { input, hmac });
    }
});

test('the export of hmac-key, imported by mistake, gives way to the right one', async () => {
  const [row] = await keyInVault('mistaken', {}, {});
  await store.json(`import transit-key ${await saved('export/hmac-key/mistaken')} --namespace app`);
  expect(await fieldkey.read('mistaken', row)).toBe('400 decryption_failed');
  expect((await move('mistaken')).replaced).toEqual([1, 2, 3]);
  expect(await fieldkey.read('mistaken', row)).toBe('朱晔');
});

test('the vault command shows the status, logs in, and then uses its saved token', async () => {
  const { run, path } = vaultCommand(server.url);
  expect(await run('status')).toMatch(/Sealed +false/);
  expect(await run(`login ${api.token}`)).toContain('Success!');
  expect(readFileSync(path('.vault-token'), 'utf8')).toBe(api.token);
  await expect(run('login wrong')).rejects.toThrow('permission denied');
  expect(await run('token lookup')).toMatch(/display_name +app/);
  const ciphertext = await run(`write -field=ciphertext sops/encrypt/a plaintext=${plaintext}`);
  expect(await run(`write -field=plaintext sops/decrypt/a ciphertext=${ciphertext}`)).toBe(
    plaintext,
  );
  expect(await run('read -field=latest_version sops/keys/a')).toBe('1');
});

describe('the table of differences', () => {
  const statuses = (attempt) =>
    Promise.all([vault, fieldkey].map(async (each) => (await attempt(each)).status));
  const thenDecrypt = (path, body) => async (each) =>
    each.write('decrypt/plain', { ciphertext: (await each.data(path, body)).ciphertext });

  beforeAll(async () => {
    await vault.data('keys/plain', {});
    await vault.data('keys/derived', { derived: true });
  });

  test.each([
    ['encrypt/plain', { plaintext, context }],
    ['datakey/wrapped/plain', { associated_data: context }],
  ])('Vault ignores what fieldkey binds on %s', async (path, body) => {
    expect(await statuses(thenDecrypt(path, body))).toEqual([200, 400]);
  });

  test('only fieldkey rewraps with associated_data', async () => {
    const binding = { associated_data: context };
    const rewrap = async (each) =>
      each.write('rewrap/plain', {
        ciphertext: await each.encrypt('plain', 'x', binding),
        ...binding,
      });
    expect(await statuses(rewrap)).toEqual([400, 200]);
  });

  test.each([
    ['encrypt/derived', { plaintext }, 400, 200],
    ['encrypt/plain', { plaintext, nonce: base64('twelve bytes') }, 400, 200],
    ['hmac/never-made', { input: plaintext }, 400, 200],
    ['hmac/plain/sha2-512', { input: plaintext }, 200, 400],
    ['keys/signing', { type: 'ed25519' }, 200, 400],
    ['keys/lookups', { derived: true, convergent_encryption: true }, 200, 400],
    ['keys/plain/rotate', {}, 200, 404],
    ['encrypt/plain', { plaintext: null }, 200, 400],
    ['encrypt/plain', { plaintext: base64('x'.repeat(2 ** 20 + 1)) }, 500, 413],
    ['encrypt/plain', { batch_input: Array(1001).fill({ plaintext }) }, 200, 413],
    ['encrypt/plain', { batch_input: [{ plaintext }, {}] }, 500, 400],
    ['encrypt/plain', { batch_input: [{ plaintext }], context }, 200, 400],
    ['rewrap/plain', { batch_input: [{ ciphertext: 'x' }] }, 200, 400],
    ['hmac/plain', { batch_input: [{ input: '!' }] }, 200, 400],
  ])('%s, case %#', async (path, body, ...expected) => {
    expect(await statuses((each) => each.write(path, body))).toEqual(expected);
  });
});

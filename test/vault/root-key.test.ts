import { writeFileSync } from 'node:fs';
import { InProcessStore } from '../support/in-process';
import { eventually, freePort } from '../support/resources';
import { startVault } from './vault';

const POLICY = `path "transit/encrypt/*" { capabilities = ["update"] }
path "transit/decrypt/*" { capabilities = ["update"] }`;

let vault;

beforeAll(async () => {
  vault = await startVault();
  await vault.ok('PUT', 'sys/policies/acl/fieldkey', { policy: POLICY });
});

const urlOf = (name, base = vault.url) => `vault+${base}/v1/transit/keys/${name}`;
const newToken = async (options) =>
  (await vault.ok('PUT', 'auth/token/create', { policies: ['fieldkey'], ...options })).auth
    .client_token;
const lookUp = async (token) => (await vault.ok('PUT', 'auth/token/lookup', { token })).data;

async function storeUnder(name) {
  await vault.data(`keys/${name}`, {});
  const store = await InProcessStore.create({
    env: {
      FIELDKEY_ROOT_KEY_URL: urlOf(name),
      FIELDKEY_ROOT_KEY_TOKEN: await newToken(),
      FIELDKEY_ROOT_KEY_WAIT_SECONDS: '0',
    },
  });
  const token = await store.client('app');
  async function serve(env) {
    const server = await store.serve({ env });
    const api = server.as(token);
    const metric = async (suffix) =>
      Number(
        new RegExp(`^fieldkey_root_key_${suffix} (\\d+)`, 'm').exec(
          (await api.get('/metrics')).text,
        )[1],
      );
    return { server, api, metric };
  }
  async function refusal(env) {
    const { status, stderr } = await store.cli('keys status', { env });
    expect(status).toBe(1);
    expect(stderr).not.toMatch(/hv[sb]\./);
    return stderr;
  }
  return { store, serve, refusal };
}

describe('the token', () => {
  let store, serve;

  beforeAll(async () => ({ store, serve } = await storeUnder('tokens')));

  test('outlives its period, and still serves a rotation', async () => {
    const token = await newToken({ period: '15s' });
    const firstEnd = Date.parse((await lookUp(token)).expire_time);
    const { server, api, metric } = await serve({ FIELDKEY_ROOT_KEY_TOKEN: token });
    await eventually(() => expect(Date.now()).toBeGreaterThan(firstEnd + 1000));
    await store.json('keys rotate');
    expect((await api.decrypt(await api.encrypt('new'))).body.data).toBe('new');
    expect(await metric('token_lifetime_seconds')).toBe(15);
    expect(server.logs().filter(({ level }) => level > 30)).toEqual([]);
    await server.stop();
  });

  test.each([
    [{ ttl: '1h' }, /ends at its maximum lifetime.*-period/],
    [{ period: '1h', explicit_max_ttl: '2h' }, /ends at its maximum lifetime/],
    [{ ttl: '1h', renewable: false }, /cannot be renewed.*-period/],
    [{ ttl: '1h', type: 'batch' }, /cannot be renewed.*-period/],
  ])('made with %j gets advice, and shows its time left', async (options, advice) => {
    const token = await newToken(options);
    const { server, metric } = await serve({ FIELDKEY_ROOT_KEY_TOKEN: token });
    await eventually(() => expect(server.stdout).toMatch(advice));
    expect(await metric('token_lifetime_seconds')).toBe(3600);
    expect(await metric('token_left_seconds')).toBeGreaterThan(3000);
    expect(server.stdout).not.toContain(token);
    await server.stop();
  });

  test('that may not renew itself gets advice', async () => {
    const token = await newToken({ no_default_policy: true });
    const { server } = await serve({ FIELDKEY_ROOT_KEY_TOKEN: token });
    await eventually(() => expect(server.stdout).toMatch(/cannot be renewed.*default policy/));
    await server.stop();
  });

  test('that is revoked shows in the probe, until its file has a new one', async () => {
    const [file, token] = [vault.path('token'), await newToken()];
    writeFileSync(file, token);
    const { server, api, metric } = await serve({
      FIELDKEY_ROOT_KEY_TOKEN: '',
      FIELDKEY_ROOT_KEY_TOKEN_FILE: file,
      FIELDKEY_ROOT_KEY_PROBE_SECONDS: '1',
    });
    await vault.ok('PUT', 'auth/token/revoke', { token });
    await eventually(async () => expect(await metric('probe_failing')).toBe(1));
    expect(server.stdout).toMatch(/wrong, expired or revoked/);
    expect((await api.get('/health/ready')).status).toBe(200);
    writeFileSync(file, await newToken());
    await eventually(async () => expect(await metric('probe_failing')).toBe(0));
    await server.stop();
  });
});

test('a proxy that requires its header and adds the token needs none from fieldkey', async () => {
  const { store, refusal } = await storeUnder('proxied');
  const [address, tokenFile] = [`127.0.0.1:${await freePort()}`, vault.path('proxy-token')];
  writeFileSync(tokenFile, await newToken());
  writeFileSync(
    vault.path('proxy.hcl'),
    `vault { address = "${vault.url}" }
    auto_auth {
      method "token_file" { config = { token_file_path = "${tokenFile}" } }
    }
    api_proxy { use_auto_auth_token = true }
    listener "tcp" {
      address = "${address}"
      tls_disable = true
      require_request_header = true
    }`,
  );
  const proxy = vault.start('proxy -config=proxy.hcl');
  await eventually(() =>
    expect(proxy.stdout + proxy.stderr).toContain('authentication successful'),
  );
  const env = {
    FIELDKEY_ROOT_KEY_URL: urlOf('proxied', `http://${address}`),
    FIELDKEY_ROOT_KEY_TOKEN: '',
  };
  await eventually(() => store.json('keys status', { env }));
  await store.json('keys rotate', { env });
  expect(await refusal({ FIELDKEY_ROOT_KEY_TOKEN: '' })).toMatch(/needs a token/);
});

test('each refusal has its own cause', async () => {
  const { refusal } = await storeUnder('causes');
  const secure = await startVault({ isTls: true });
  await vault.data('keys/other', {});
  await vault.data('keys/signing', { type: 'ed25519' });
  await vault.ok('PUT', 'sys/policies/acl/wide', { policy: POLICY.replaceAll('transit', '+') });
  const FIELDKEY_ROOT_KEY_TOKEN = await newToken({ policies: ['wide'] });
  for (const [FIELDKEY_ROOT_KEY_URL, cause] of [
    [urlOf('other'), /^fieldkey: wrong root key/],
    [urlOf('signing'), /wrong type/],
    [urlOf('causes').replace('transit', 'absent'), /no transit engine/],
    [urlOf('causes', `http://${secure.host}`), /speaks TLS.*vault\+https/],
    [urlOf('causes', `https://${vault.host}`), /does not seem to speak TLS/],
    [urlOf('causes', secure.url), /not trusted.*ca-file/],
    [`${urlOf('causes', secure.url)}?ca-file=${secure.path('vault-ca.pem')}`, /token is wrong/],
  ])
    expect(await refusal({ FIELDKEY_ROOT_KEY_URL, FIELDKEY_ROOT_KEY_TOKEN })).toMatch(cause);
});

test('the advice for a retired version and for a deleted key brings the store back', async () => {
  const { store, refusal } = await storeUnder('lost');
  const configure = (options) => vault.data('keys/lost/config', options);
  await vault.data('keys/lost/rotate', {});
  await configure({ min_decryption_version: 2 });
  expect(await refusal()).toMatch(/retired; lower min_decryption_version/);
  await configure({ min_decryption_version: 1 });
  await store.json('root rotate');

  await configure({ deletion_allowed: true, exportable: true, allow_plaintext_backup: true });
  const { backup } = (await vault.ok('GET', 'transit/backup/lost')).data;
  await vault.ok('DELETE', 'transit/keys/lost');
  const message = await refusal();
  expect(message).toMatch(/no such key.*restore it/);
  expect(message).not.toMatch(/create/);
  await vault.ok('PUT', 'transit/restore', { backup });
  await store.json('keys status');
});

test('a sealed Vault is waited for, and named', async () => {
  const { refusal } = await storeUnder('sealed');
  await vault.ok('PUT', 'sys/seal');
  expect(await refusal()).toMatch(/unavailable \(HTTP 503, sealed.*unsealed/);
});

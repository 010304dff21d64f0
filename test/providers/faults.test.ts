import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { eventually, onCleanUp, temporaryFolder } from '../support/resources';
import { Store } from '../support/store';
import { startDevices } from './devices';

const PATIENT = { FIELDKEY_ROOT_KEY_WAIT_SECONDS: '300' };

let devices;

beforeAll(async () => (devices = await startDevices({ withMoto: false })));

/** A store under this key, and a command on it that does not wait for the provider. */
async function storeUnder(FIELDKEY_ROOT_KEY_URL, env) {
  const store = await Store.create({
    env: { ...devices.env, FIELDKEY_ROOT_KEY_URL, FIELDKEY_ROOT_KEY_WAIT_SECONDS: '0', ...env },
  });
  const token = await store.client('app');
  return { store, token, status: (more) => store.cli('keys status', { env: more }) };
}

const refused = (cause) => ({ status: 1, stderr: expect.stringMatching(cause) });

describe('PKCS#11', () => {
  let plan, store, status, token;

  beforeAll(async () => {
    plan = join(temporaryFolder(), 'plan');
    ({ store, status, token } = await storeUnder(devices.oddUrl('object=first'), {
      ODD_PLAN: plan,
    }));
  });

  /** What becomes of the next decrypts, as odd-device.c reads it. */
  const schedule = (steps) => writeFileSync(plan, [...steps].reverse().join(''));

  test.each([
    ['on the first key of the keyring', 'g'],
    ['on a later one', '.f'],
    ['again and again', 'gf.g.g'],
  ])('a vague failure %s is waited out', async (_, steps) => {
    schedule(steps);
    expect(await status(PATIENT)).toMatchObject({
      status: 0,
      stderr: expect.stringContaining('waiting for the root key'),
    });
    expect(readFileSync(plan, 'utf8')).toBe('');
  });

  test('one that lasts is an outage, and so is one that hides whether the key is another', async () => {
    for (const key of ['object=first', 'object=second']) {
      schedule('gg');
      expect(await status({ FIELDKEY_ROOT_KEY_URL: devices.oddUrl(key) })).toMatchObject(
        refused(/^fieldkey: the provider .* is unavailable \(CKR_GENERAL_ERROR\)/),
      );
    }
  });

  test('the probe of a running service sees it come and go', async () => {
    schedule('');
    const server = await store.serve({ env: { FIELDKEY_ROOT_KEY_PROBE_SECONDS: '1' } });
    for (const failing of [1, 0]) {
      schedule('g'.repeat(1000 * failing));
      await eventually(async () =>
        expect((await server.as(token).get('/metrics')).text).toContain(`probe_failing ${failing}`),
      );
    }
    await server.stop();
  });

  test('an absent token is awaited, although another is present', async () => {
    const FIELDKEY_ROOT_KEY_URL = devices.hsmUrl('object=first').replace('=test', '=absent');
    expect(
      await status({ FIELDKEY_ROOT_KEY_URL, FIELDKEY_ROOT_KEY_WAIT_SECONDS: '5' }),
    ).toMatchObject(refused(/none of the tokens.*gave up after 5 s.*token=/));
  });

  test('an RSA key is named as such', async () => {
    expect(await status({ FIELDKEY_ROOT_KEY_URL: devices.hsmUrl('object=pair') })).toMatchObject(
      refused(/RSA.*takes an AES key/),
    );
  });

  test.each(['own', 'over'])("a device's IV is stored with the ciphertext: %s", async (ODD_IV) => {
    const own = await storeUnder(devices.oddUrl('object=first'), { ODD_IV });
    expect((await own.status({ FIELDKEY_ROOT_KEY_URL: devices.hsmUrl('id=first') })).status).toBe(
      0,
    );
  });

  test('an IV of zeros is never kept', async () => {
    await expect(storeUnder(devices.oddUrl('object=first'), { ODD_IV: 'none' })).rejects.toThrow(
      /neither takes a 12-byte IV/,
    );
  });
});

describe('AWS', () => {
  const Expiration = '2100-01-01T00:00:00Z';
  const ROLE = `<AssumeRoleWithWebIdentityResponse><AssumeRoleWithWebIdentityResult><Credentials>
    <AccessKeyId>dummy</AccessKeyId><SecretAccessKey>dummy</SecretAccessKey>
    <SessionToken>dummy</SessionToken><Expiration>${Expiration}</Expiration>
    </Credentials></AssumeRoleWithWebIdentityResult></AssumeRoleWithWebIdentityResponse>`;
  const CONTAINER = { AccessKeyId: 'dummy', SecretAccessKey: 'dummy', Token: 'dummy', Expiration };
  const NO_KEYS = { AWS_ACCESS_KEY_ID: undefined, AWS_SECRET_ACCESS_KEY: undefined };
  const stsError = (status, code) => [
    status,
    `<ErrorResponse><Error><Code>${code}</Code><Message>hunter2</Message></Error></ErrorResponse>`,
  ];

  let faults, store, status, withRole, inContainer;

  // One mock is STS, a container's agent and a KMS that does not encrypt.
  function answerOf(service, body) {
    if (service === 'sts') return [200, ROLE];
    if (service === 'agent') return [200, JSON.stringify(CONTAINER)];
    const { Plaintext, CiphertextBlob } = JSON.parse(body);
    return [200, JSON.stringify({ Plaintext: CiphertextBlob, CiphertextBlob: Plaintext })];
  }

  beforeAll(async () => {
    faults = {};
    const server = createServer(async (request, response) => {
      const service = request.url.split('/')[1];
      const body = await text(request);
      const answer = faults[service] ?? answerOf(service, body);
      if (answer !== 'silence') response.writeHead(answer[0]).end(answer[1]);
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onCleanUp(() => server.close().closeAllConnections());
    const mock = `http://127.0.0.1:${server.address().port}`;
    const AWS_WEB_IDENTITY_TOKEN_FILE = join(temporaryFolder(), 'token');
    writeFileSync(AWS_WEB_IDENTITY_TOKEN_FILE, 'dummy');
    const AWS_ROLE_ARN = 'arn:aws:iam::123456789012:role/dummy';
    withRole = { ...NO_KEYS, AWS_ROLE_ARN, AWS_WEB_IDENTITY_TOKEN_FILE };
    inContainer = { ...NO_KEYS, AWS_CONTAINER_CREDENTIALS_FULL_URI: `${mock}/agent` };
    ({ store, status } = await storeUnder(devices.kmsUrl('alias/root', `${mock}/kms`), {
      AWS_ENDPOINT_URL: `${mock}/sts`,
      AWS_ENDPOINT_URL_STS: `${mock}/sts`,
    }));
  });

  test('a silent STS ends at the deadline, and so does the process', async () => {
    faults = { sts: 'silence' };
    expect(await status(withRole)).toMatchObject(refused(/fetching AWS credentials: no answer/));
  });

  test.each([
    ['STS', () => withRole, { sts: stsError(503, 'ServiceUnavailable') }],
    ["STS's identity provider", () => withRole, { sts: stsError(400, 'IDPCommunicationError') }],
    ["a container's agent", () => inContainer, { agent: [500, ''] }],
  ])('a start waits for %s', async (_, env, fault) => {
    faults = fault;
    const run = store.launch('keys status', { env: { ...env(), ...PATIENT } });
    await eventually(() => expect(run.stderr).toMatch(/AWS credentials.*waiting for the root key/));
    faults = {};
    expect((await run.finished).status).toBe(0);
  });

  const skew = { __type: 'InvalidSignatureException', message: 'Signature expired: hunter2' };

  test.each([
    [() => withRole, { sts: stsError(403, 'AccessDenied') }, /STS refused.*trust policy/],
    [() => withRole, { sts: stsError(400, 'InvalidIdentityToken') }, /STS refused.*audience/],
    [() => ({}), { kms: [400, JSON.stringify(skew)] }, /clock/],
    [() => NO_KEYS, {}, /no AWS credentials were found/],
  ])('a refusal is named at once: %#', async (env, fault, cause) => {
    faults = fault;
    const result = await status({ ...env(), ...PATIENT });
    expect(result).toMatchObject(refused(cause));
    expect(result.stderr).not.toMatch(/waiting|hunter2|kms:Decrypt/);
  });
});

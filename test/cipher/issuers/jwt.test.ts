import { createSecretKey } from 'node:crypto';
import { ClientDirectory } from '../../../src/cipher/clients/client-directory';
import { IssuerDirectory } from '../../../src/cipher/issuers/issuer-directory';
import { makeAuthority } from '../../support/certificates';
import { outcome } from '../../support/http';
import { InProcessStore } from '../../support/in-process';
import { apply, newSigningKey, oneWorkload, startIssuer, writeIn } from '../../support/issuer';
import { times } from '../../support/resources';
import { refusal, vaultCaller } from '../transit/vault-caller';

const REFUSED = '401 unauthenticated';
const UNAVAILABLE = '503 unavailable';
const now = () => Math.floor(Date.now() / 1000);

let store, server, auditor, issuer;

beforeAll(async () => {
  store = await InProcessStore.create();
  const token = await store.client('auditor', 'audit', '--namespace shop');
  server = await store.serve({ scheduled: false });
  auditor = server.as(token);
});

beforeEach(async () => {
  issuer = await startIssuer();
});

afterEach(() => jest.restoreAllMocks());

async function declare(setup) {
  await apply(store, setup, '--prune');
  await server.app.get(ClientDirectory).refresh();
  await server.app.get(IssuerDirectory).refresh();
}

/** The client's name, or status and code. */
async function who(token, at = server) {
  const answer = await at.as(await token).get('/whoami');
  return answer.body.client ?? outcome(answer);
}

const lastLine = (msg) => server.logs().findLast((line) => line.msg === msg);
const lastCause = () => lastLine('a JWT was refused').cause;
const lastFailure = () => lastLine("an issuer's keys could not be read").err.message;
const refreshKeys = () => server.runTasks("refresh issuers' keys");

function leap(clock, ms) {
  const real = clock.now.bind(clock);
  jest.spyOn(clock, 'now').mockImplementation(() => real() + ms);
}

test('a JWT has the scopes, budget, trail and revocation of its client', async () => {
  await declare(oneWorkload(issuer, { client: { readsPerHour: 1 } }));
  expect(issuer.requests).toEqual([]);
  const api = server.as(await issuer.sign());
  const sealed = await api.encrypt('朱晔');
  expect((await api.decrypt(sealed)).body).toEqual({ data: '朱晔' });
  expect(outcome(await api.decrypt(sealed))).toBe('429 rate_limited');
  expect(outcome(await api.post('/shred', { subject: 'a' }))).toBe('403 forbidden');
  expect(await auditor.audit({ cipherId: sealed.cipherId })).toMatchObject([
    { client: 'api' },
    { client: 'api' },
  ]);
  await store.json('client revoke api');
  await server.runTasks('refresh clients');
  expect(await who(api.token)).toBe(REFUSED);
});

test('each refusal has its cause in the log, and no other issuer is contacted', async () => {
  await declare(oneWorkload(issuer));
  const [stranger, [key]] = [await startIssuer(), issuer.keys];
  const good = await issuer.sign();
  expect(await who(good)).toBe('api');
  const [head, body, signature] = good.split('.');
  const part = (json) => Buffer.from(JSON.stringify(json)).toString('base64url');
  const secret = createSecretKey(Buffer.from(JSON.stringify(key.jwk)));
  const pointers = { jku: `${stranger.url}/keys`, jwk: stranger.keys[0].jwk };
  const otherBody = (await issuer.sign({ exp: now() + 9999 })).split('.')[1];
  for (const [token, cause] of [
    [stranger.sign(), /issuer is not declared/],
    [issuer.sign({ iss: `${issuer.url}/` }), /issuer is not declared/],
    [issuer.sign({ aud: 'other' }), /audience is wrong/],
    [issuer.sign({ aud: undefined }), /audience is wrong/],
    [issuer.sign({ exp: now() - 1 }), /expired/],
    [issuer.sign({ exp: now() - 3600 }), /expired/],
    [issuer.sign({ exp: undefined }), /"exp" is missing/],
    [issuer.sign({ nbf: now() + 3000 }), /not valid yet/],
    [issuer.sign({ sub: 'API' }), /no client has its identity/],
    [issuer.sign({ sub: ['api'] }), /no client has its identity/],
    [issuer.sign({}, { ...key, alg: 'HS256', privateKey: secret }), /not an asymmetric/],
    [`${part({ alg: 'none' })}.${body}.`, /not an asymmetric/],
    [`${head}.${otherBody}.${signature}`, /signature is wrong/],
    [issuer.sign({}, stranger.keys[0], pointers), /no key of this id/],
    [`${head}.${part([])}.${signature}`, /not a well-formed/],
  ]) {
    expect([await who(token), lastCause()]).toEqual([REFUSED, expect.stringMatching(cause)]);
    expect(server.stdout).not.toContain((await token).slice(-40));
  }
  expect(stranger.requests).toEqual([]);
  expect(await who(issuer.sign({ aud: ['other', 'fieldkey'], nbf: now() + 20 }))).toBe('api');
  leap(Date, 3601_000);
  expect([await who(good), lastCause()]).toEqual([REFUSED, 'it has expired']);
});

test('an identity matches by issuer, subject and claims, and two matches are refused', async () => {
  const other = await startIssuer({ alg: 'RS256' });
  const client = (name, identity) => ({ name, scopes: ['audit'], identity });
  await declare({
    issuers: [issuer, other].map(({ url }, at) => ({ name: `i${at}`, url, audience: 'fieldkey' })),
    clients: [
      client('both', { issuer: 'i0', subject: 'ci', claims: { ref: 'main', id: 7 } }),
      client('group', { issuer: 'i0', claims: { groups: 'privacy' } }),
      client('nested', { issuer: 'i0', claims: { 'kubernetes.io': { namespace: 'shop' } } }),
      client('other', { issuer: 'i1', subject: 'ci' }),
    ],
  });
  const ci = { sub: 'ci', ref: 'main', id: 7 };
  for (const [claims, name] of [
    [ci, 'both'],
    [{ ...ci, sub: 'ci2' }, REFUSED],
    [{ ...ci, ref: undefined }, REFUSED],
    [{ ...ci, id: '7' }, REFUSED],
    [{ groups: ['staff', 'privacy'] }, 'group'],
    [{ groups: 'privacy-trainees' }, REFUSED],
    [{ 'kubernetes.io': { namespace: 'shop', pod: {} } }, 'nested'],
    [{ 'kubernetes.io': null }, REFUSED],
    [{ ...ci, groups: 'privacy' }, REFUSED],
  ])
    expect([claims, await who(issuer.sign(claims))]).toEqual([claims, name]);
  expect(lastLine('a JWT was refused').clients).toEqual(['both', 'group']);
  expect(await who(other.sign(ci))).toBe('other');
  expect(await who(other.sign({ ...ci, iss: issuer.url }))).toBe(REFUSED);
});

test('a new key works at once, and a withdrawn one ends the tokens that it signed', async () => {
  await declare(oneWorkload(issuer));
  const old = await issuer.sign();
  expect(await who(old)).toBe('api');
  issuer.keys.push(newSigningKey('EdDSA'), newSigningKey());
  expect(await who(issuer.sign({}, issuer.keys[1]))).toBe('api');
  expect(await who(issuer.sign({}, undefined, { kid: undefined }))).toBe('api');
  issuer.keys.shift();
  await refreshKeys();
  expect([await who(old), await who(issuer.sign())]).toEqual([REFUSED, 'api']);
});

test('an outage leaves known keys working, and unknown ones cause few requests', async () => {
  await declare(oneWorkload(issuer));
  expect(await who(issuer.sign())).toBe('api');
  for (const fail of [
    (response) => response.writeHead(500).end(),
    (response) => response.end('<html>'),
    (response) => response.end('{}'),
    (response) => response.end('x'.repeat(2 ** 21)),
    (response) => response.destroy(),
  ]) {
    issuer.answer = (_, response) => fail(response);
    await refreshKeys();
    expect(await who(issuer.sign())).toBe('api');
  }

  issuer.answer = undefined;
  issuer.requests.length = 0;
  const started = performance.now();
  for (let round = 0; round < 5; round++) {
    const tokens = times(10, (at) => issuer.sign({}, undefined, { kid: `${round}-${at}` }));
    expect(new Set(await Promise.all(tokens.map((it) => who(it))))).toEqual(new Set([REFUSED]));
  }
  const allowed = 2 + (performance.now() - started) / 5000;
  expect(issuer.requests.filter(({ path }) => path === '/keys').length).toBeLessThan(allowed);
  issuer.keys.push(newSigningKey());
  leap(performance, 5000);
  expect(await who(issuer.sign())).toBe('api');
});

test('keys that were never read give 503, with the cause in the log', async () => {
  const elsewhere = await startIssuer();
  await declare(oneWorkload(issuer));
  issuer.answer = (_, response) => response.writeHead(302, { location: elsewhere.url }).end();
  expect([await who(issuer.sign()), lastFailure()]).toEqual([
    UNAVAILABLE,
    expect.stringMatching(/HTTP 302/),
  ]);
  issuer.answer = undefined;
  issuer.discovery = { issuer: elsewhere.url, jwks_uri: `${elsewhere.url}/keys` };
  await refreshKeys();
  expect(lastFailure()).toContain(`is that of ${elsewhere.url}`);
  expect(elsewhere.requests).toEqual([]);

  // The token is for the issuer, and not for whomever it names.
  issuer.discovery.issuer = issuer.url;
  await declare(oneWorkload(issuer, { tokenFile: writeIn(store, 'own-token', 'secret') }));
  expect(await who(issuer.sign({}, elsewhere.keys[0]))).toBe('api');
  expect(elsewhere.requests.map(({ headers }) => headers.authorization)).toEqual([undefined]);
});

test("a cluster's keys are fetched with its authority and a token that changes", async () => {
  const { caFile, issue } = makeAuthority();
  const tls = issue('cluster', 'IP:127.0.0.1');
  const [cluster, keyServer] = [await startIssuer({ tls }), await startIssuer({ tls })];
  const sign = () => cluster.sign({}, keyServer.keys[0]);
  cluster.discovery = { jwks_uri: `${keyServer.url}/keys` };
  const tokenFile = writeIn(store, 'own-token', 'first\n');
  await declare(oneWorkload(cluster, { tokenFile }));
  expect([await who(sign()), lastFailure()]).toEqual([
    UNAVAILABLE,
    expect.stringMatching(/check its caFile/),
  ]);
  await declare(oneWorkload(cluster, { caFile, tokenFile }));
  expect(await who(sign())).toBe('api');
  writeIn(store, 'own-token', 'second\n');
  await refreshKeys();
  for (const { requests } of [cluster, keyServer])
    expect(requests.map(({ headers }) => headers.authorization)).toEqual([
      'Bearer first',
      'Bearer second',
    ]);

  cluster.discovery = { jwks_uri: `${issuer.url}/keys` };
  await refreshKeys();
  expect([lastFailure(), issuer.requests]).toEqual([expect.stringMatching(/no https/), []]);
});

test('jwksUrl and jwksFile need no discovery', async () => {
  await declare(oneWorkload(issuer, { url: 'cluster', jwksUrl: `${issuer.url}/keys` }));
  expect(await who(issuer.sign({ iss: 'cluster' }))).toBe('api');
  await declare(oneWorkload(issuer, { jwksFile: writeIn(store, 'keys.json', issuer.jwks()) }));
  expect(await who(issuer.sign())).toBe('api');
  issuer.keys = [newSigningKey()];
  writeIn(store, 'keys.json', issuer.jwks());
  expect(await who(issuer.sign())).toBe('api');
  expect(issuer.requests.map(({ path }) => path)).toEqual(['/keys']);
});

test('an issuer that was edited in the database is ignored until the next apply', async () => {
  const stranger = await startIssuer();
  await declare(oneWorkload(issuer));
  const token = await issuer.sign();
  expect(await who(token)).toBe('api');
  const settings = JSON.stringify({ url: stranger.url, audience: 'fieldkey' });
  await store.sql('keys', 'UPDATE issuers SET settings = ?', [settings]);
  expect([await who(stranger.sign()), await who(token)]).toEqual([REFUSED, REFUSED]);
  expect(stranger.requests).toEqual([]);
  await declare(oneWorkload(issuer));
  expect(await who(token)).toBe('api');
});

test('both arrangements of the user service take a JWT, beside logins', async () => {
  await declare(oneWorkload(issuer, { client: { scopes: ['users:write'] } }));
  const apart = await store.serve({ only: 'users', env: await store.userServiceEnv(server.url) });
  for (const [username, service] of Object.entries({ server, apart })) {
    const api = service.as(await issuer.sign());
    const login = { username, password: 'correct horse' };
    await api.ok('POST', '/users', { ...login, name: '朱晔', idcard: username });
    expect(outcome(await api.get('/users'))).toBe('403 forbidden');
    const refused = await service.as(await issuer.sign({ sub: 'b' })).get('/users');
    expect(outcome(refused)).toBe(REFUSED);
    const { accessToken } = await service.as().ok('POST', '/auth/login', login);
    await service.as(accessToken).ok('POST', '/auth/logout');
    expect(outcome(await service.as(accessToken).get('/auth/session'))).toBe(REFUSED);
    expect(lastLine('a JWT was refused').requestId).toBe(refused.headers['x-request-id']);
  }
  await apart.stop();
});

describe("Vault's logins", () => {
  const logIn = (body, mount = 'kubernetes', method = 'PUT') =>
    vaultCaller(server.url).call(method, `auth/${mount}/login`, body);
  const renew = (token) => vaultCaller(server.url, token).call('POST', 'auth/token/renew-self', {});

  test('give a token for the role, which ends with the JWT', async () => {
    const setup = oneWorkload(issuer);
    const identity = { issuer: 'cluster', claims: { sub: 'api' } };
    setup.clients.push({ name: 'second', scopes: ['audit'], identity });
    await declare(setup);
    const jwt = await issuer.sign();
    const { auth } = (await logIn({ role: 'api', jwt: `${jwt}\n` })).body;
    expect(auth).toMatchObject({ renewable: true, policies: ['encrypt', 'decrypt'] });
    expect(auth.lease_duration).toBeGreaterThan(3000);
    const vault = vaultCaller(server.url, auth.client_token);
    expect(await vault.read('a', await vault.encrypt('a', 'x'))).toBe('x');
    const { data } = (await vault.call('GET', 'auth/token/lookup-self')).body;
    expect(data).toMatchObject({ id: auth.client_token, renewable: true });
    expect(data.ttl).toBeGreaterThan(3000);
    const second = (await logIn({ role: 'second', jwt }, 'jwt', 'POST')).body.auth.client_token;
    expect([await who(auth.client_token), await who(second)]).toEqual(['api', 'second']);
    expect(await auditor.audit({ operation: 'client.login' })).toMatchObject([
      { client: 'api', actor: 'cluster:api' },
    ]);
    expect(Buffer.from(second.slice(4), 'base64url').toString()).not.toContain(jwt.slice(-40));

    for (const role of ['auditor', 'absent', undefined])
      expect(refusal(await logIn({ role, jwt }))).toBe('403 unauthenticated');
    for (const wrong of [await issuer.sign({ sub: 'b' }), auditor.token, second])
      expect(refusal(await logIn({ role: 'second', jwt: wrong }))).toBe('403 unauthenticated');
    expect(refusal(await logIn({ role: 'api' }))).toBe('400 invalid_request');
    for (const damaged of ['fkr_', `${second}!`, `fkr_AAAA${second.slice(8)}`])
      expect(await who(damaged)).toBe(REFUSED);

    await declare(oneWorkload(issuer));
    expect(await who(second)).toBe(REFUSED);
    expect((await logIn({ jwt })).body.auth.metadata.role).toBe('api');
    leap(Date, 3000_000);
    const renewed = (await renew(auth.client_token)).body.auth;
    expect(renewed.client_token).toBe(auth.client_token);
    expect(renewed.lease_duration).toBeLessThanOrEqual(600);
    jest.restoreAllMocks();
    leap(Date, 3601_000);
    expect(refusal(await renew(auth.client_token))).toBe('403 unauthenticated');
  });

  test('a static token needs no renewal', async () => {
    expect((await renew(auditor.token)).body.auth).toMatchObject({
      renewable: false,
      lease_duration: 0,
    });
  });
});

test("a sign-in takes only its own issuer's answer to its own request", async () => {
  await declare(oneWorkload(issuer, { signIn: true, client: { scopes: ['audit'] } }));
  const { url } = issuer;
  issuer.discovery = { authorization_endpoint: `${url}/auth`, token_endpoint: `${url}/token` };
  const call = (step, body) =>
    server.as().post(`/console/audit/sign-in/${step}`, { ...base, ...body });
  const base = { issuer: 'cluster', redirectUri: `${server.url}/console/audit` };
  const { url: sent, verifier } = (await call('start')).body;
  const nonce = new URL(sent).searchParams.get('nonce');
  const finish = async (answer, more?) => {
    issuer.answer = ({ path }, response) =>
      path === '/token' && response.end(JSON.stringify(answer));
    return outcome(await call('finish', { verifier, code: 'c', ...more }));
  };
  const id_token = await issuer.sign({ nonce });
  expect(await finish({ id_token }, { iss: 'another' })).toBe(REFUSED);
  expect(issuer.requests.map(({ path }) => path)).not.toContain('/token');
  expect(await finish({ id_token: await issuer.sign() })).toBe(REFUSED);
  expect(await finish({ error: 'invalid_grant' })).toBe(REFUSED);
  expect(lastLine('a JWT was refused').error).toBe('invalid_grant');
  expect(await finish(undefined)).toBe(UNAVAILABLE);
  expect(await finish({ id_token }, { iss: url })).toBe('200');

  jest.spyOn(performance, 'now').mockReturnValue(performance.now());
  const answers = await Promise.all(times(11, () => call('start')));
  expect(answers.map(outcome)).toContain('429 rate_limited');
  jest.restoreAllMocks();
  await declare(oneWorkload(issuer));
  expect(outcome(await call('start'))).toBe('400 invalid_request');
});

test('a user service follows its own JWT as the file changes', async () => {
  const scopes = ['encrypt', 'decrypt', 'shred', 'index', 'audit'];
  const setup = oneWorkload(issuer, { client: { namespace: 'users', scopes } });
  await declare(setup);
  const reader = await store.client('reader', 'users:read');
  const apart = await store.serve({
    only: 'users',
    env: {
      FIELDKEY_CIPHER_URL: server.url,
      FIELDKEY_CIPHER_TOKEN_FILE: writeIn(store, 'projected', await issuer.sign()),
    },
  });
  issuer.keys = [newSigningKey()];
  await refreshKeys();
  writeIn(store, 'projected', await issuer.sign());
  expect(outcome(await apart.as(reader).get('/users'))).toBe('200');
  await apart.stop();
});

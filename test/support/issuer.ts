import { generateKeyPairSync, randomUUID } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import * as http from 'node:http';
import * as https from 'node:https';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { SignJWT } from 'jose';
import { onCleanUp } from './resources';

export function newSigningKey(alg = 'ES256') {
  const { privateKey, publicKey } =
    alg === 'EdDSA'
      ? generateKeyPairSync('ed25519')
      : alg === 'ES256'
        ? generateKeyPairSync('ec', { namedCurve: 'P-256' })
        : generateKeyPairSync('rsa', { modulusLength: 2048 });
  const kid = randomUUID();
  return { alg, kid, privateKey, jwk: { ...publicKey.export({ format: 'jwk' }), kid } };
}

/** A stand-in for an OIDC provider, on loopback. `answer` may take over any request. */
export async function startIssuer({ tls, alg } = {}) {
  const issuer = {
    keys: [newSigningKey(alg)],
    requests: [],
    discovery: {},
    answer: undefined,
    jwks: () => ({ keys: issuer.keys.map(({ jwk }) => jwk) }),
    sign(claims = {}, key = issuer.keys.at(-1), header = {}) {
      const exp = Math.floor(Date.now() / 1000) + 3600;
      return new SignJWT({ iss: issuer.url, aud: 'fieldkey', sub: 'api', exp, ...claims })
        .setProtectedHeader({ alg: key.alg, kid: key.kid, ...header })
        .sign(key.privateKey);
    },
  };
  const serve = async (request, response) => {
    const seen = { path: request.url, headers: request.headers, body: await text(request) };
    issuer.requests.push(seen);
    if (issuer.answer?.(seen, response)) return;
    const discovery = { issuer: issuer.url, jwks_uri: `${issuer.url}/keys`, ...issuer.discovery };
    response.end(JSON.stringify(request.url === '/keys' ? issuer.jwks() : discovery));
  };
  const server = tls ? https.createServer(tls, serve) : http.createServer(serve);
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  issuer.url = `${tls ? 'https' : 'http'}://127.0.0.1:${server.address().port}`;
  onCleanUp(() => server.close().closeAllConnections());
  return issuer;
}

export function writeIn(store, name, content) {
  const path = join(store.folder, name);
  writeFileSync(path, typeof content === 'string' ? content : JSON.stringify(content));
  return path;
}

export function apply(store, setup, flags = '') {
  return store.json(`apply ${writeIn(store, 'setup.yaml', setup)} ${flags}`.trim());
}

/** One issuer, and a client `api` in the namespace `shop` for the subject `api`. */
export function oneWorkload(issuer, { client, ...settings } = {}) {
  const identity = { issuer: 'cluster', subject: 'api' };
  return {
    issuers: [{ name: 'cluster', url: issuer.url, audience: 'fieldkey', ...settings }],
    clients: [
      { name: 'api', namespace: 'shop', scopes: ['encrypt', 'decrypt'], identity, ...client },
    ],
  };
}

import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { readSetup } from '../../../src/cipher/apply/setup';
import { hashToken, newToken } from '../../../src/common/access/token';
import { temporaryFolder } from '../../support/resources';

const folder = temporaryFolder();
const TOKEN = newToken();
const ISSUER = 'issuers:\n  - { name: i, url: "https://127.0.0.1:1", audience: a }\n';

function read(text, token = TOKEN) {
  writeFileSync(join(folder, 'token'), `${token}\n`);
  writeFileSync(join(folder, 'setup.yaml'), text);
  return readSetup(join(folder, 'setup.yaml'));
}

function faults(text, token?) {
  try {
    read(text, token);
  } catch (error) {
    return error.message
      .replaceAll(`${join(folder, 'setup.yaml')}, `, '')
      .split('\n')
      .slice(1);
  }
  return [];
}

const client = (line) => `${ISSUER}clients:\n  - name: c\n    scopes: [encrypt]\n    ${line}\n`;
const issuer = (line) => `issuers:\n  - name: i\n    audience: a\n    ${line}\n`;
const namespace = (line) => `namespaces:\n  - name: users\n    ${line}\n`;

test.each([
  ['', /^line 1: expected a map/],
  ['clients: [\n  a: b: c', /^line 2: this is not valid YAML/],
  ['clients: []\n---\nclients: []', /^line 2: .*multiple docs/],
  ['clients: []\nclients: []', /^line 2: .*duplicate key/],
  ['\nclients: *all', /^line 2: this alias has no anchor/],
  ['\nclient: []', /^line 2: client is not a setting/],
  ['\nclients: { name: a }', /^line 2: clients must be a list/],
  ['clients:\n  - api', /^line 2: expected a map/],
  ['{\n"namespaces": [\n{"name": "a"},\n{"name": "a"}]}', /^line 4: an earlier entry .* same name/],
  ['namespaces:\n  - name: 7', /^line 2: name must be text/],
  ['namespaces:\n  - name: a b', /^line 2: name must have 1 to 64/],
  ['clients:\n  - { name: a }', /^line 2: scopes is missing/],
  ['clients:\n  - name: a\n    scopes: [encrpyt]', /^line 3: a scope is missing or unknown/],
  ['clients:\n  - name: a\n    scopes: encrypt', /^line 3: scopes must be a list/],
  ['clients:\n  - { name: users, scopes: [audit] }', /^line 2: .*"namespace: users"/],
  [namespace('undoWindow: 7'), /^line 3: undoWindow must be 0, or up to 90 days/],
  [namespace('undoWindow: 7d'), /^line 3: the namespace users can have no undo window/],
  [namespace('leaseTime: 16m'), /^line 3: leaseTime must be 0, or up to 15 minutes/],
  [namespace('requireSubject: yes'), /^line 3: requireSubject must be true or false/],
  [issuer('url: http://issuer.invalid'), /^line 4: url must be an https/],
  [issuer('url: https://a:b@127.0.0.1'), /^line 4: url must be an https/],
  [issuer('url: a\n    jwksUrl: file:///keys'), /^line 5: jwksUrl must be an https/],
  [issuer('url: fieldkey\n    jwksFile: k'), /^line 4: .*users' own logins/],
  [issuer('url: a\n    jwksUrl: https://[::1]\n    jwksFile: k'), /^line 6: .*not both/],
  [issuer('url: https://[::1]\n    signIn: { clientId: a }'), /^line 5: clientId is not a/],
  [`${ISSUER}  - { name: j, url: "https://127.0.0.1:1", audience: a }`, /^line 3: .*url and aud/],
  [client('rateLimit: 0'), /^line 6: rateLimit must be a whole number/],
  [client('readsPerHour:'), /^line 6: readsPerHour has no value/],
  [client('categories: []'), /^line 6: categories must be a list of at least one/],
  [client('categories: ["a,b"]'), /^line 6: a category must have/],
  [client('certificateName: "*"'), /^line 6: the certificate name is not valid/],
  [client('tokenFile: absent'), /^line 6: cannot read tokenFile \(ENOENT\)/],
  [client('identity: { issuer: j, subject: s }'), /^line 6: the issuer j is not among/],
  [client('identity: { issuer: i }'), /^line 6: identity needs a subject or claims/],
  [client('identity: { issuer: i, subject: "" }'), /^line 6: subject must be one line/],
  [client('identity: { issuer: i, subject:, claims: { a: b } }'), /^line 6: subject has no value/],
  [client('identity: { issuer: i, claims: {} }'), /^line 6: claims must be a map/],
  [client('identity: { issuer: i, claims: { a: {} } }'), /^line 6: claims must be a map/],
  [client('identity: { issuer: i, claims: { a: [b] } }'), /^line 6: claims must be a map/],
  [client('identity: { issuer: i, claims: &c { a: *c } }'), /^line 6: claims must be a map/],
  [
    client('tokenFile: token\n  - { name: d, scopes: [audit], tokenFile: token }'),
    /^line 7: an earlier entry has the same token/,
  ],
  [
    client(
      'identity: &i { issuer: i, subject: s }\n  - { name: d, scopes: [audit], identity: *i }',
    ),
    /^line 7: an earlier entry has the same identity/,
  ],
])('%j is refused with its line', (text, fault) => {
  expect(faults(text)).toEqual([expect.stringMatching(fault)]);
});

test('one run names every fault, in order', () => {
  const text = `${client('rateLimit: x')}${namespace('undoWindow: x')}`;
  expect(faults(text).map((fault) => fault.split(':')[0])).toEqual(['line 6', 'line 9']);
});

test.each([
  ['', /too short/],
  [`fk_${TOKEN.slice(3, 34)}`, /too short/],
  ['a'.repeat(64), /repeats itself/],
  ['changeme-123'.repeat(4), /repeats itself/],
  [`${TOKEN} ${TOKEN}`, /one word/],
  [`${TOKEN.slice(3)}.a.b`, /looks like a JWT/],
])('the weak token %# is refused', (token, fault) => {
  expect(faults(client('tokenFile: token'), token)).toEqual([expect.stringMatching(fault)]);
});

test('a token in the wrong place is not repeated', () => {
  const lines = ['token: T', 'tokenFile: T', 'T: 1', 'a: "T', 'a: !T b', 'a: *T', 'rateLimit: T'];
  for (const line of lines) {
    const found = faults(client(line.replace(/\bT\b/, TOKEN))).join();
    expect(found).toMatch(/^line /);
    expect(found).not.toContain(TOKEN.slice(3, 20));
  }
});

test('anchors are followed, and paths start at the file', () => {
  writeFileSync(join(folder, 'other'), newToken());
  const { clients, issuers } = read(`
issuers: [{ name: i, url: kubernetes/serviceaccount, audience: a, jwksFile: keys.json }]
clients:
  - &first { name: a, namespace: shop, scopes: [audit], tokenFile: token }
  - { <<: *first, name: b, tokenFile: other }
`);
  expect(issuers[0].settings.jwksFile).toBe(join(folder, 'keys.json'));
  expect(clients.map(({ settings }) => settings)).toMatchObject([
    { name: 'a', tokenHash: hashToken(TOKEN) },
    { name: 'b', namespace: 'shop', scopes: 'audit' },
  ]);
});

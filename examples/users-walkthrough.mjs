// Register, read masked, be refused, reveal, erase.
// With `npm start` running:  node examples/users-walkthrough.mjs
import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';

const url = process.env.SERVICE_URL ?? 'http://127.0.0.1:3000';
const token = process.env.SERVICE_TOKEN ?? readFileSync('.fieldkey/token', 'utf8').trim();

async function step(title, expectedStatus, method, path, body) {
  const response = await fetch(url + path, {
    method,
    headers: { authorization: `Bearer ${token}`, 'content-type': 'application/json' },
    body: JSON.stringify(body),
  });
  const text = await response.text();
  console.log(`${title}\n  ${method} ${path}\n  ${response.status} ${text}\n`);
  assert.equal(response.status, expectedStatus);
  return text && JSON.parse(text);
}

const identity = { name: '朱晔', idcard: '300000000000001234' };
const queryPassword = randomUUID();
const reason = 'support ticket 4821';

const { id } = await step('Register', 201, 'POST', '/users', {
  username: `example-${Date.now()}`,
  password: randomUUID(),
  ...identity,
  queryPassword,
});
const user = `/users/${id}`;

const masked = await step('An ordinary read is masked', 200, 'GET', user);
assert.equal(masked.name, '朱*');

await step('Without the query password, a reveal is refused', 403, 'POST', `${user}/reveal`, {
  reason,
});

const revealed = await step('With it, the record opens', 200, 'POST', `${user}/reveal`, {
  reason,
  queryPassword,
});
assert.deepEqual(revealed, identity);

await step('Erase: the keys are destroyed', 204, 'DELETE', user);
await step('Nothing is left to read', 404, 'GET', user);

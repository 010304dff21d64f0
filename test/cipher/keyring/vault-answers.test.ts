import { once } from 'node:events';
import { createServer } from 'node:http';
import { keysAt } from '../../../src/cipher/keyring/root-source';
import { Environment } from '../../../src/common/config/environment';
import { Settings } from '../../../src/common/config/settings';
import { onCleanUp } from '../../support/resources';

// What may stand between fieldkey and a Vault. test/vault has the answers of Vault itself.
let answer, key;

beforeAll(async () => {
  const server = createServer((request, response) =>
    request.resume().on('end', () => response.writeHead(answer[0]).end(answer[1])),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onCleanUp(() => server.close());
  const url = `vault+http://127.0.0.1:${server.address().port}/v1/transit/keys/root`;
  [key] = keysAt(url, new Settings(new Environment({ FIELDKEY_ROOT_KEY_TOKEN: 'hunter2' })));
});

test.each([
  [400, '<h1>The plain HTTP request was sent to HTTPS port</h1>', /vault\+https/],
  [400, '<h1>No required SSL certificate was sent</h1>', /client certificate/],
  [400, '{"errors":["something new about hunter2"]}', /HTTP 400, with an answer/],
  [400, '', /HTTP 400, with an answer/],
  [200, '<html>Sign in</html>', /HTTP 200, with an answer/],
  [200, '{"data":{}}', /HTTP 200, with an answer/],
  [200, 'null', /HTTP 200, with an answer/],
  [307, '', /redirect/],
  [429, '', /unavailable \(HTTP 429, throttled/],
  [502, '', /unavailable \(HTTP 502\)/],
])('%i %s is never taken for another key', async (status, body, cause) => {
  answer = [status, body];
  const wrappedKey = Buffer.concat([Buffer.of(2, 0, 0, 0, 1, 0, 0), Buffer.from('vault:v1:eA==')]);
  const opening = key.open({ id: Buffer.alloc(8), purpose: 'wrapping', version: 1, wrappedKey });
  await expect(opening).rejects.toThrow(cause);
  await expect(opening).rejects.not.toThrow('hunter2');
});

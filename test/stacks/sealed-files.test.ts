import { randomBytes } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { FieldkeyClient } from '../../src/sdk/client';
import { onCleanUp } from '../support/resources';
import { Store } from '../support/store';
import { workplace } from './workplace';

const CHUNK = 16_384;
// The longest takes the chunk counter past one byte.
const LENGTHS = [0, 1, CHUNK - 1, CHUNK, CHUNK + 1, 3 * CHUNK, 300 * CHUNK + 7];

test("Python's cryptography opens our files and their sealed keys, and we open its", async () => {
  const store = await Store.create();
  const token = await store.client('app', 'encrypt,decrypt,lease');
  const { url } = await store.serve();
  const client = new FieldkeyClient({ url, token });
  onCleanUp(() => client.close());
  const { folder, shell } = workplace('test/stacks/programs', {
    SERVICE_URL: url,
    SERVICE_TOKEN: token,
  });
  const aad = 'scans/朱晔';
  const contents = LENGTHS.map((length) => randomBytes(length));
  const path = ({ length }, ending) => join(folder, `${length}.${ending}`);

  for (const content of contents)
    writeFileSync(
      path(content, 'by-node'),
      await buffer(client.sealStream({ subject: 'ann', aad }).end(content)),
    );
  await shell(`python3 -m venv venv
    venv/bin/pip install -q 'cryptography>=51'
    venv/bin/python sealed_values.py ann ${aad} ${LENGTHS.join(' ')}`);

  for (const content of contents) {
    const reopened = await buffer(
      client.openStream({ aad }).end(readFileSync(path(content, 'by-python'))),
    );
    const results = [readFileSync(path(content, 'opened')), reopened];
    expect([content.length, ...results.map((result) => result.equals(content))]).toEqual([
      content.length,
      true,
      true,
    ]);
  }
});

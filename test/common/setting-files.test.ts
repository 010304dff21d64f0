import iconv from 'iconv-lite';
import { copyFileSync, existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Environment } from '../../src/common/config/environment';
import { readLines } from '../../src/common/files/input-file';
import { readSettingFile } from '../../src/common/files/setting-file';
import { temporaryFolder } from '../support/resources';
import { Store } from '../support/store';

const sample = (name) => join(__dirname, '../samples', name);
const path = join(temporaryFolder(), 'secret');
const utf16 = (text) => iconv.encode(text, 'utf-16le', { addBOM: true });

function secretIn(bytes) {
  writeFileSync(path, bytes);
  return new Environment({ TOKEN_FILE: path }).secret('TOKEN')();
}

async function runWith(write) {
  const store = await Store.create();
  write(join(store.folder, '.env'));
  const result = await store.cli('client create app --scopes encrypt');
  return { ...result, made: (folder) => existsSync(join(store.folder, folder, 'root.key')) };
}

test('a .env in UTF-16 applies', async () => {
  const { status, made } = await runWith((to) => copyFileSync(sample('dotenv-utf16.txt'), to));
  expect([status, made('mydata'), made('.fieldkey')]).toEqual([0, true, false]);
});

test.each([
  [/partly in UTF-16/, (to) => copyFileSync(sample('dotenv-utf16-appended.txt'), to)],
  [
    /FIELDKEY_DATA_DIR in an unknown encoding/,
    (to) => writeFileSync(to, iconv.encode('FIELDKEY_DATA_DIR=数据', 'gbk')),
  ],
])('a .env that is %s stops the command before it makes a store', async (message, write) => {
  const { status, stderr, made } = await runWith(write);
  expect([status, made('mydata'), made('.fieldkey')]).toEqual([1, false, false]);
  expect(stderr).toMatch(message);
});

test('a # that cuts a value gets one warning, without the value, and a comment gets none', async () => {
  const lines = [
    '# caf\xe9',
    '\xef\xbb\xbfFIELDKEY_DATA_DIR=my#hunter2',
    'FIELDKEY_HOST=localhost # a comment',
    'FIELDKEY_CIPHER_TOKEN="a#b"',
  ];
  const { stderr, made } = await runWith((to) => writeFileSync(to, lines.join('\r'), 'latin1'));
  expect(stderr.match(/cuts the value of \w+/g)).toEqual(['cuts the value of FIELDKEY_DATA_DIR']);
  expect([stderr.includes('hunter2'), made('my')]).toEqual([false, true]);
});

test.each([
  ['utf-8', true],
  ['utf-16le', true],
  ['utf-16le', false],
  ['utf-16be', true],
  ['utf-16be', false],
])('a secret in %s is read (with a mark: %s)', (encoding, addBOM) => {
  expect(secretIn(iconv.encode('pässword\r\n', encoding, { addBOM }))).toBe('pässword');
});

test.each([
  ['is in UTF-32', iconv.encode('secret', 'utf-32le', { addBOM: true })],
  ['is in an unknown encoding', Buffer.from('pässword', 'latin1')],
  ['is partly in UTF-16', Buffer.concat([Buffer.from('first\n'), utf16('second\n')])],
  ['is partly in UTF-16', Buffer.concat([utf16('first\n'), Buffer.from('FIELDKEY_PORT=1\n')])],
])('a secret that %s is refused', (fault, bytes) => {
  expect(() => secretIn(bytes)).toThrow(`TOKEN_FILE ${fault}; save all of it as UTF-8`);
});

test('root keys in UTF-16 are read line by line', () => {
  writeFileSync(path, Buffer.concat([utf16('first\r\n'), utf16('second\r\n')]));
  expect(readSettingFile(path, 'the root key')).toBe('first\r\nsecond\r\n');
});

test('a log that PowerShell redirected is read too', async () => {
  writeFileSync(path, utf16('first\r\nsecond\r\n'));
  const lines = [];
  for await (const line of readLines(path)) lines.push(line);
  expect(lines).toEqual(['first', 'second']);
});

import fc from 'fast-check';
import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { LocalKey } from '../../../src/cipher/keyring/providers/local';
import { ShareSet, splitKey } from '../../../src/cipher/keyring/shares';
import { findShares, formatShare, parseShare } from '../../../src/crypto/share';
import { Store } from '../../support/store';

const key = LocalKey.generate();
let shares;

beforeAll(async () => (shares = await splitKey(key, 5, 3)));

async function combine(...texts) {
  const set = new ShareSet();
  set.add(texts.join('\n'));
  return (await set.combine()).serialize();
}

test('any three of five give the key, however they are typed', () => {
  const typing = fc.constantFrom(
    (text) => text.toUpperCase(),
    (text) => text.replaceAll('-', ''),
    (text) => [...text].join(' '),
    (text) => text.replaceAll('-', '\r\n'),
    (text) => text.replaceAll('0', 'O').replaceAll('1', 'l').replaceAll('-', '–'),
  );
  const chosen = fc.shuffledSubarray(shares, { minLength: 3 });
  return fc.assert(
    fc.asyncProperty(chosen, typing, async (some, type) => {
      expect(await combine(...some.map(type))).toBe(key.serialize());
    }),
    { seed: 1 },
  );
});

test('a typo at any place is named, with its share', async () => {
  for (let at = 5; at < shares[1].length; at++) {
    const typo = shares[1].slice(0, at) + (shares[1][at] === '7' ? '8' : '7');
    await expect(combine(shares[0], typo + shares[1].slice(at + 1), shares[2])).rejects.toThrow(
      /^share 2 has a typo/,
    );
  }
});

test('too few, a repeat, another key, another split and an altered share are each named', async () => {
  const [a, b, c] = shares;
  const altered = parseShare(findShares(c).shares[0]);
  const otherSplit = formatShare({ ...altered, split: altered.split === '0000' ? '0001' : '0000' });
  altered.point[0] ^= 1;
  for (const [given, cause] of [
    [[], /too few/],
    [[a, b], /too few.*takes 3, and got 2/],
    [[a, b, a], /share 3 is a repeat of share 1/],
    [[a, b, (await splitKey(LocalKey.generate(), 3, 3))[0]], /share 3 is of another key/],
    [[a, b, otherSplit], /share 3 is from another split/],
    [[a, b, formatShare(altered)], /one was altered/],
  ])
    await expect(combine(...given)).rejects.toThrow(cause);
});

test("the commands split the store's key, wherever it stands in the source, and bring it back", async () => {
  const store = await Store.create({ env: { FIELDKEY_ROOT_KEY: key.serialize() } });
  await store.json('migrate');
  const env = { FIELDKEY_ROOT_KEY: `${LocalKey.generate().serialize()},${key.serialize()}` };
  const printed = await store.json('root split --shares 5 --threshold 3', { env });
  expect(printed.shares).toHaveLength(5);
  await store.json('root combine --out back.key', { input: printed.shares.slice(2).join('\n') });
  const file = join(store.folder, 'back.key');
  expect(readFileSync(file, 'utf8')).toBe(`${key.serialize()}\n`);
  expect(statSync(file).mode & 0o077).toBe(0);
});

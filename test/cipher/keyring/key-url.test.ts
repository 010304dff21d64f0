import { parsePkcs11Uri } from '../../../src/cipher/keyring/providers/pkcs11-uri';
import { LocalKey } from '../../../src/cipher/keyring/providers/local';
import { resolvePeer } from '../../../src/cipher/keyring/providers/key-url';
import { readRootKeys } from '../../../src/cipher/keyring/root-source';
import { Environment } from '../../../src/common/config/environment';
import { Settings } from '../../../src/common/config/settings';

// Reading a source calls no provider.
const read = async (env) => readRootKeys(new Settings(new Environment(env)));

test.each([
  ['hunter2', /start it with pkcs11:/],
  ['pkcs11:object=a?module-path=/a.so&pin-value=hunter2', /FIELDKEY_ROOT_KEY_PIN/],
  ['pkcs11:object=a;tokne=hunter2?module-path=/a.so', /may have token, /],
  ['pkcs11:token=My hunter2;object=a?module-path=/a.so', /space.*%20/],
  ['pkcs11:object=a b:hunter2?module-path=/a.so&pin-source=file:/pin', /space.*%20/],
  ['pkcs11:object=a?module-path=/my hunter2/a.so', /space.*%20/],
  ['pkcs11:object=a', /module-path/],
  ['pkcs11:token=a?module-path=/a.so', /object= or id=/],
  ['awskms:alias/a?endpoint=http://127.0.0.1:1', /region/],
  ['vault+https://a:hunter2@127.0.0.1/v1/transit/keys/a', /no user name/],
  ['vault+https://127.0.0.1/v1/transit/keys/a?token=hunter2', /token-file/],
  ['vault+https://127.0.0.1/transit/a', /MOUNT\/keys\/NAME/],
  ['vault+http://[::ffff:127.0.0.1]/v1/transit/keys/a', /in the clear/],
])('%s is refused without being repeated', async (FIELDKEY_ROOT_KEY_URL, cause) => {
  const { message } = await read({ FIELDKEY_ROOT_KEY_URL }).catch((error) => error);
  expect(message).toMatch(cause);
  expect(message).not.toContain('hunter2');
});

test('a source may list keys and URLs, and a URL may hold a comma', async () => {
  const [url, key] = ['pkcs11:token=a,b;object=c?module-path=/a.so', LocalKey.generate()];
  const keys = await read({ FIELDKEY_ROOT_KEY: `${url},${key.serialize()}` });
  expect(keys.map(({ label }) => label)).toEqual([url, key.fingerprint]);
});

test('a PKCS#11 URI is percent-decoded to bytes', () => {
  const uri = 'pkcs11:token=My%20token;id=%00%ff?module-path=/a.so&pin-source=file:/run/pin';
  expect(parsePkcs11Uri(uri)).toMatchObject({
    token: { token: 'My token' },
    id: Buffer.of(0, 255),
    pinFile: '/run/pin',
  });
});

test('a library that is missing gets the command that installs it', () => {
  expect(() => resolvePeer('no-such-peer')).toThrow('npm install no-such-peer');
});

import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { unwrapRow } from '../../src/cipher/keys/key-row';
import { openValue } from '../../src/crypto/record-key';
import { LocalKey } from '../../src/cipher/keyring/providers/local';
import * as decryptor from '../support/decryptor';

const frozen = JSON.parse(readFileSync(join(__dirname, '../frozen/format-1.json'), 'utf8'));
const bytes = (hex) => Buffer.from(hex, 'hex');
const asRow = (row) => ({ ...row, id: bytes(row.id), wrapped_key: bytes(row.wrapped_key) });
const [rootKey, wrappingRow] = [bytes(frozen.rootKey), asRow(frozen.wrappingKey)];

describe.each(frozen.values)('$name', ({ row, cipherText, aad = '', data }) => {
  test('opens in the product', async () => {
    const sealed = { ...wrappingRow, wrappedKey: wrappingRow.wrapped_key };
    const key = await new LocalKey(rootKey).open(sealed);
    const stored = { ...asRow(row), wrappedKey: bytes(row.wrapped_key), expiresAt: row.expires_at };
    const value = openValue(
      unwrapRow({ key }, stored),
      Buffer.from(cipherText, 'base64'),
      Buffer.from(aad),
    );
    expect(value.toString()).toBe(data);
  });

  test('opens by the documented steps', () => {
    const recordKey = decryptor.openRecordRow(
      decryptor.openKeyringRow(rootKey, wrappingRow),
      asRow(row),
    );
    expect(decryptor.openValue(recordKey, cipherText, aad).toString()).toBe(data);
  });
});

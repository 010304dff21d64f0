import fc from 'fast-check';
import { createHmac } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { openFields } from '../../../src/sdk/client/fields';
import { parseHeader, writeHeader } from '../../../src/sdk/client/files/header';
import { openStream } from '../../../src/sdk/client/files/streams';
import { LocalSealer } from '../../../src/sdk/client/local/local-sealer';
import { openUnder, parseSealed, sealUnder } from '../../../src/sdk/client/sealed-value';
import * as decryptor from '../../support/decryptor';

const read = (path) => JSON.parse(readFileSync(join(__dirname, '../..', path), 'utf8'));
const bytes = (hex) => Buffer.from(hex, 'hex');
const FUZZ = { seed: 30, numRuns: 2000 };

test.each(read('samples/sealed-values.json'))("Python's sealing of '$data' opens", (sample) => {
  const { subjectKey, sealed, aad, data } = sample;
  expect(`${openUnder(bytes(subjectKey), parseSealed(sealed), Buffer.from(aad))}`).toBe(data);
});

describe('the vectors of format 3', () => {
  const frozen = read('frozen/format-3.json');
  const unwrap = (open, parent, row) =>
    open(parent, { ...row, id: bytes(row.id), wrapped_key: bytes(row.wrapped_key) });
  const keyringKey = (row) => unwrap(decryptor.openKeyringRow, bytes(frozen.rootKey), row);
  const { secret } = unwrap(decryptor.openRecordRow, keyringKey(frozen.wrappingKey), frozen.row);
  const sealer = new LocalSealer({ toOpen: (ids) => ids.map(() => ({ secret })) });

  test("the key's row follows the documented steps", () => {
    expect(secret.toString('hex')).toBe(frozen.subjectKey);
    const tag = createHmac('sha256', keyringKey(frozen.indexKey))
      .update(JSON.stringify(['subject', `category of ${frozen.row.namespace}`, frozen.category]))
      .digest();
    [tag[0], tag[2]] = [0x80 | (tag[0] & 0x0f), 0x80 | (tag[2] & 0x3f)];
    expect(bytes(frozen.row.id).subarray(6, 11)).toEqual(tag.subarray(0, 5));
  });

  test.each(frozen.values)("'$data' opens in the product and by the docs", async (value) => {
    const { sealed, aad, data } = value;
    expect(await sealer.open([{ sealed, aad }])).toEqual([{ data }]);
    expect(`${decryptor.openSealed(secret, sealed, aad)}`).toBe(data);
  });

  test('a document opens', async () => {
    const { sealed, paths, aad, data } = frozen.document;
    expect(await openFields(sealer, [sealed], paths, { aad })).toEqual([data]);
    const boundTo = JSON.stringify(['field', aad, 'contacts', null, 'email']);
    const json = decryptor.openSealed(secret, sealed.contacts[0].email, boundTo);
    expect(JSON.parse(json)).toBe(data.contacts[0].email);
  });

  test.each(frozen.files)(
    'a file of $repeat × $text opens',
    async ({ base64, aad, text, repeat }) => {
      const stream = openStream(sealer, { aad }).end(Buffer.from(base64, 'base64'));
      expect(`${await buffer(stream)}`).toBe(text.repeat(repeat));
    },
  );
});

describe('fuzzing', () => {
  const key = { id: Buffer.alloc(16, 1), secret: Buffer.alloc(32, 2) };
  const aad = Buffer.from('aad');
  const character = fc.oneof(
    fc.constantFrom(...'AQgw-_+/=. \n\0éŁ', ''),
    fc.string({ unit: 'binary', maxLength: 2 }),
  );
  // Counted from the end, where the spare bits of Base64 are.
  const edit = fc.tuple(fc.oneof(fc.nat(2), fc.nat(140)), fc.nat(2), character);
  const applyEdit = (text, [fromEnd, cut, insert]) => {
    const at = Math.max(0, text.length - fromEnd);
    return text.slice(0, at) + insert + text.slice(at + cut);
  };

  test('a sealed value has one spelling, and no edit of it opens', () => {
    const property = fc.property(fc.uint8Array({ maxLength: 9 }), edit, (value, change) => {
      const sealed = sealUnder(key, value, aad);
      const text = applyEdit(sealed, change);
      const parsed = parseSealed(text);
      if (parsed) expect(`fk1.${parsed.toString('base64url')}`).toBe(text);
      const result = parsed && openUnder(key.secret, parsed, aad);
      expect(result).toEqual(text === sealed ? Buffer.from(value) : undefined);
    });
    fc.assert(property, FUZZ);
  });

  test('the parser takes exactly the texts of the documented form', () => {
    const form = /^fk1\.(?=.{75})([\w-]{4})*([\w-][AQgw]|[\w-]{2}[AEIMQUYcgkosw048])?$/;
    const texts = fc
      .tuple(fc.uint8Array({ minLength: 50, maxLength: 62 }), edit)
      .map(([body, change]) => applyEdit(`fk1.${Buffer.from(body).toString('base64url')}`, change));
    fc.assert(
      fc.property(texts, (text) => form.test(text) === Boolean(parseSealed(text))),
      FUZZ,
    );
  });

  test('so does the parser of a file header', () => {
    const form = /^fieldkey-file\/1\n(fk1\.[\w-]{117}[AQgw])\n$/;
    const header = `${writeHeader(`fk1.${Buffer.alloc(88, 'key').toString('base64url')}`)}`;
    const property = fc.property(fc.array(edit, { maxLength: 2 }), (changes) => {
      const text = changes.reduce(applyEdit, header);
      expect(parseHeader(Buffer.from(text))).toBe(form.exec(text)?.[1]);
    });
    fc.assert(property, FUZZ);
  });
});

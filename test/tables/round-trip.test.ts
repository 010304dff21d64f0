import { stringify } from 'csv-stringify/sync';
import fc from 'fast-check';
import iconv from 'iconv-lite';
import { writeFileSync } from 'node:fs';
import { OperatorError } from '../../src/common/base/errors';
import { writeWorkbook } from '../support/workbook';
import { readPath, scratchFile, valuesOf } from './reading';

const HEADER = ['username', 'password', 'name', 'idcard'];
const AWKWARD = [
  '"',
  '""',
  "'",
  '\\',
  '\\\\',
  '\\n',
  '\t',
  ',',
  ';',
  '|',
  ' ',
  '{',
  '}',
  '<',
  '&',
  '_x0041_',
];
const NAMES = {
  'utf-8': ['林小雨', '𠮷田', 'Zoë', 'Иван', '\uF9F4', 'e\u0301'],
  'utf-16le': ['林小雨', '𠮷田', 'Zoë'],
  'utf-16be': ['林小雨', 'Dvořák'],
  gb18030: ['林小雨', '郑伟', '阿依·买买提', '王玥'],
  big5: ['陳怡君', '許功蓋', '黃淑芬'],
  shift_jis: ['山田太郎', '能登表', '佐藤花子'],
  'euc-kr': ['김민수', '이서연'],
  'windows-1250': ['Jiří Dvořák', 'Michał Kamiński', 'Ivan Kovačić'],
  'windows-1251': ['Иван Петров', 'Ольга'],
  'windows-1252': ['Zoë Lefèvre', 'Søren Muñoz', 'Müller'],
  'windows-1254': ['Ayşe Yılmaz', 'Çağlar Doğan'],
};

const csv = (delimiter, options) => (rows) => stringify(rows, { delimiter, ...options });
const objects = (rows) =>
  rows.slice(1).map((row) => Object.fromEntries(HEADER.map((name, at) => [name, row[at]])));
const dump = (missing) => (rows) =>
  rows
    .map((row) =>
      row.map((cell) => cell.replaceAll('\\', '\\\\').replaceAll('\t', '\\t') || missing),
    )
    .map((row) => `${row.join('\t')}\n`)
    .join('');

const WRITERS = [
  ['csv', csv(',')],
  ['csv', csv(';', { record_delimiter: 'windows' })],
  ['csv', csv('\t', { record_delimiter: 'windows' })],
  ['csv', csv('|', { quoted: true })],
  ['mysql', dump('NULL')],
  ['psql', dump('\\N')],
  ['json', (rows) => JSON.stringify(objects(rows), null, 1)],
  [
    'json',
    (rows) =>
      objects(rows)
        .map((row) => `${JSON.stringify(row)}\n`)
        .join(''),
  ],
];

function rowsIn(encoding) {
  const text = fc
    .array(fc.constantFrom('a', 'Bc', '7', 'Null', ...AWKWARD), { minLength: 1, maxLength: 5 })
    .map((pieces) => pieces.join(''));
  const name = fc.oneof(fc.constantFrom('', ...NAMES[encoding]), text);
  const row = fc.tuple(
    fc.stringMatching(/^u[a-z\d]{1,6}$/),
    text,
    name,
    fc.stringMatching(/^\d{0,18}$/),
  );
  return fc.array(row, { minLength: 1, maxLength: 4 });
}

const files = fc
  .constantFrom(...Object.keys(NAMES))
  .chain((encoding) =>
    fc.tuple(fc.constant(encoding), fc.constantFrom(...WRITERS), rowsIn(encoding)),
  );

test('any rows, in any format and encoding, read back the same or get a question that a flag answers', async () => {
  const outcomes = { read: 0, asked: 0 };
  const property = fc.asyncProperty(files, async ([encoding, [format, write], rows]) => {
    // A dump's value that is quoted just as a spreadsheet must quote it is the one thing not told apart.
    fc.pre(!/sql$/.test(format) || !rows.flat().some((cell) => /^".*[",;].*"$/.test(cell)));
    writeFileSync(scratchFile, iconv.encode(write([HEADER, ...rows]), encoding));
    const detected = await readPath(scratchFile).catch((error) => error);
    if (detected instanceof OperatorError) expect(detected.message).toMatch(/--(encoding|format)/);
    else expect(valuesOf(detected)).toEqual(rows);
    outcomes[detected instanceof OperatorError ? 'asked' : 'read'] += 1;
    expect(valuesOf(await readPath(scratchFile, { encoding, format }))).toEqual(rows);
  });
  await fc.assert(property, { seed: 18, numRuns: 300 });
  expect(outcomes.read).toBeGreaterThan(outcomes.asked);
});

test('any rows in a workbook read back the same', async () => {
  const text = fc
    .oneof(fc.string({ unit: 'binary' }), fc.constantFrom(...AWKWARD))
    .filter((it) => !/[\uFFFD\uFFFF]/.test(it));
  const number = fc.integer({ min: 0, max: 10 ** 15 - 1 });
  const rows = fc.array(fc.tuple(number, text, text, fc.oneof(text, number)), { minLength: 1 });
  const property = fc.asyncProperty(rows, async (written) => {
    await writeWorkbook(scratchFile, [{ rows: () => [HEADER, ...written] }]);
    expect(valuesOf(await readPath(scratchFile))).toEqual(written.map((row) => row.map(String)));
  });
  await fc.assert(property, { seed: 18, numRuns: 30 });
});

import iconv from 'iconv-lite';
import { readFileSync } from 'node:fs';
import { NO_PROGRESS } from '../../src/tables/source';
import { Table } from '../../src/tables/table-reader';
import { openBook } from '../../src/tables/xlsx/book';
import { XmlText } from '../../src/tables/xlsx/xml-text';
import { USER_COLUMNS } from '../../src/users/transfer/user-columns';
import { times } from '../support/resources';
import { partsOf, writeWorkbook, zipOf } from '../support/workbook';
import { describing, read, readPath, sample, scratchFile, valuesOf } from './reading';

const HEADER = ['username', 'password', 'name', 'idcard'];
const sheetOf = (rows, more) => ({ rows: () => [HEADER, ...rows], ...more });

async function readSheets(sheets, options, formats) {
  await writeWorkbook(scratchFile, sheets, formats);
  return valuesOf(await readPath(scratchFile, options));
}

async function readCell(cell, format) {
  const [row] = await readSheets([sheetOf([['a', 'p', null, cell]])], {}, [format ?? 0]);
  return Array.isArray(row) ? row[3] : row;
}

test("openpyxl's workbook, with a title, numbers and a damaged ID", async () => {
  const rows = await readPath(sample('users.xlsx'));
  expect(rows.map(({ line }) => line)).toEqual([4, 5, 6]);
  expect(valuesOf(rows)).toEqual([
    ['xiaoyu', 'correct horse 1', '林小雨', '11010519491231002X'],
    ['13800138000', '12345678', '郑伟', '150102198807303035'],
    expect.stringMatching(/^idcard was damaged by Excel/),
  ]);
});

test.each([
  ['150102880730303', 0, '150102880730303'],
  ['1.3800138E10', 11, '13800138000'],
  ['0.30000000000000004', 0, '0.3'],
  ['1.2345E-7', 0, '0.00000012345'],
  ['1234', '00000000', '00001234'],
  ['1234567', '000\\-0000', '123-4567'],
  ['1234', '0_ ', '1234'],
  ['1234567', 4, '1234567'],
  ['1234.5', 2, '1234.50'],
  ['1234', '"E"000000', 'E001234'],
  ['1234', ';;;', '1234'],
  ['1234', '"****"', '1234'],
  ['1234', '"XXX-XX-"0000', /shows as something else/],
  ['1234', '"0000"', /shows as something else/],
  ['1234.56', 1, /shows as something else/],
  ['1234000', '0,', /shows as something else/],
  ['0.5', 9, /shows as something else/],
  ['1234567890123450', 1, /damaged by Excel/],
  ['45000', 14, /turned into a date/],
  ['45000', 'yyyy"年"m"月"', /turned into a date/],
])('the number %s in the format %s reads as %s', async (stored, format, shown) => {
  const cell = await readCell({ attributes: 's="1"', xml: `<v>${stored}</v>` }, format);
  expect(cell).toEqual(typeof shown === 'string' ? shown : expect.stringMatching(shown));
});

test.each([
  ['t="inlineStr"', '<is><r><t>山</t></r><r><t>田</t></r><rPh><t>ヤマダ</t></rPh></is>', /^山田$/],
  ['t="inlineStr"', '<x:is><x:t>a&amp;b_x005F_x0041_<![CDATA[<]]></x:t></x:is>', /^a&b_x0041_<$/],
  ['t="inlineStr"', '<is><t>12</t></is><v>0</v>', /^12$/],
  ['t="inlineStr"', '<v>12</v>', /^12$/],
  ['', '<v>12</v><is><t>12</t></is>', /^12$/],
  ['t="inlineStr"', '<is><t>a\r\nb\rc&#13;d_x000D_\r\ne</t></is>', /^a\nb\nc\rd\r\ne$/],
  ['t="str"', '<f>A1</f><v>#REF!</v>', /an error of Excel/],
  ['t="str"', '<f>A1&amp;B1</f><v>result</v>', /^result$/],
  ['', '<f>A1+B1</f>', /formula without a result/],
  ['', '<f>A1+B1</f><v>0</v>', /formula without a result/],
  ['', '<f>A1+B1</f><v>12346</v>', /^12346$/],
  ['t="e"', '<v>#N/A</v>', /an error of Excel/],
  ['t="s"', '<v>999</v>', /a text that the workbook lacks/],
])('the cell %s %s', async (attributes, xml, result) => {
  expect(await readCell({ attributes, xml })).toMatch(result);
});

test('the one sheet with the columns is read, and of two, --sheet chooses', async () => {
  const users = (name, more) => sheetOf([[name, 'p', 'Ann', '1']], { name, ...more });
  const sheets = [
    { name: 'Notes', rows: () => [['hello']] },
    users('Old', { state: 'hidden' }),
    users('East'),
  ];
  const usernames = async (...args) => (await readSheets(...args)).map(([username]) => username);
  expect(await usernames(sheets)).toEqual(['East']);
  sheets.push(users('West'));
  await expect(usernames(sheets)).rejects.toThrow(/"East", "West".*--sheet/);
  expect(await usernames(sheets, { sheet: 'west' })).toEqual(['West']);
  expect(await usernames(sheets, { sheet: '2' })).toEqual(['Old']);
  await expect(usernames(sheets, { sheet: 'North' })).rejects.toThrow(/there are "Notes", "Old"/);
});

test('the text that a format adds never becomes a username, a password or a name', async () => {
  const [added, padded] = [1, 2].map((style) => ({ attributes: `s="${style}"`, xml: '<v>12</v>' }));
  const rows = [
    [added, 'p', 'Ann', 1],
    ['a', added, 'Ann', 1],
    ['a', 'p', added, 1],
    ['a', padded, 'Ann', 1],
  ];
  expect(await readSheets([sheetOf(rows)], {}, ['"No. "0', '0000'])).toEqual([
    ...['username', 'password', 'name'].map((name) => expect.stringMatching(`^${name} .* format`)),
    ['a', '0012', 'Ann', '1'],
  ]);
});

test('a line end that two chunks share is one line break', () => {
  const text = new XmlText();
  expect(['a\r', '\nb\r', 'c'].map((chunk) => text.decode(Buffer.from(chunk))).join('')).toBe(
    'a\nb\nc',
  );
});

test('every other sheet is named, unless it is empty', async () => {
  await writeWorkbook(scratchFile, [
    { name: 'Notes', rows: () => [['name', 'Who it is']] },
    { name: 'Blank', rows: () => [] },
    sheetOf([], { name: 'Old', state: 'hidden' }),
    sheetOf([], { name: 'Users' }),
  ]);
  const { source } = await Table.open(scratchFile, USER_COLUMNS);
  expect(source.description.match(/--sheet "\w+"/g)).toEqual(['--sheet "Notes"', '--sheet "Old"']);
  expect(source.omission).toBeUndefined();
  const parts = await partsOf(scratchFile);
  delete parts['xl/worksheets/sheet0.xml'];
  expect(await describing(await zipOf(parts))).toMatch(/"Notes" is not read; the file lacks/);
});

describe('as other writers save it', () => {
  const [SHEET, STRINGS] = ['xl/worksheets/sheet0.xml', 'xl/sharedStrings.xml'];
  const LINKS = 'xl/_rels/workbook.xml.rels';
  const USER = ['ann', 'p', '林小雨', '1'];
  let parts;

  beforeAll(async () => {
    await writeWorkbook(scratchFile, [sheetOf([USER])]);
    parts = await partsOf(scratchFile);
  });

  const edited = (name, edit) => zipOf({ ...parts, [name]: edit(parts[name]) });
  const without = (name) =>
    zipOf(Object.fromEntries(Object.entries(parts).filter(([it]) => it !== name)));
  const declared = (name, encoding) =>
    edited(STRINGS, (xml) =>
      iconv.encode(`<?xml version="1.0" encoding="${name}"?>${xml}`, encoding),
    );
  const amid = async (before, after) =>
    Buffer.concat([Buffer.from(before), await zipOf(parts), Buffer.from(after)]);

  test.each([
    ['no styles', () => without('xl/styles.xml')],
    ['no link to the workbook', () => without('_rels/.rels')],
    [
      'no link to its texts',
      () => edited(LINKS, (xml) => xml.replace('/sharedStrings"', '/other"')),
    ],
    ['an escaped link', () => edited(LINKS, (xml) => xml.replace('s/sheet0', 's\\sheet%30'))],
    ['UTF-16BE without a mark', () => declared('UTF-16', 'utf-16be')],
    ['GBK', () => declared('GBK', 'gbk')],
    ['UTF-8 that is called UTF-16', () => declared('utf-16', 'utf-8')],
    ['one number for every row', () => edited(SHEET, (xml) => xml.replace('r="2"', 'r="1"'))],
    ['a blank line before it', () => amid('\uFEFF\r\n', '')],
    ['a web page after it', () => amid('', '<html></html>')],
  ])('a workbook with %s is read', async (_what, make) => {
    expect(valuesOf(await read(await make()))).toEqual([USER]);
  });

  test.each(['hidden="true"', 'ht="0"'])('a row with %s is called hidden', async (attribute) => {
    const bytes = await edited(SHEET, (xml) => xml.replace('r="2"', `r="2" ${attribute}`));
    expect(await read(bytes)).toMatchObject([{ warning: expect.stringMatching(/--skip-hidden/) }]);
  });
});

test('very long shared strings spoil only their own cells, and no page is loaded twice', async () => {
  const long = 'x'.repeat(32_000);
  const rows = [...times(40, () => [long]), ['a', 'p', 'Ann', '1', long], ['a', 'p', long, '1']];
  rows.push(['a', 'p', 'Ann', '1', long, long, long]);
  expect((await readSheets([sheetOf(rows)])).slice(-3)).toEqual([
    ['a', 'p', 'Ann', '1'],
    'name is longer than 1024 characters',
    expect.stringMatching(/^the row is longer/),
  ]);
  const { strings } = await openBook(scratchFile);
  const load = jest.spyOn(strings, 'load');
  await strings.readUpTo(63);
  times(64, (at) => strings.at(at));
  await strings.close();
  expect(load).toHaveBeenCalledTimes(1);
});

test('more shared strings than memory keeps come back, in any order', async () => {
  const rows = times(6000, (at) => [`user${at}`, 'p', `${at}`.padEnd(200, 'n'), '1']);
  const first = { attributes: 't="s"', xml: '<v>4</v>' };
  expect(await readSheets([sheetOf([...rows, [first, 'p', 'Ann', '1']])])).toEqual([
    ...rows,
    ['user0', 'p', 'Ann', '1'],
  ]);
});

describe.each([
  ['a small sheet', 1000],
  ['a sheet so large that a thread reads it', 10_000],
])('%s', (_size, count) => {
  const rows = times(count, (at) => [`user${at}`, 'p', `朱${at}`, `${at}`]);
  const open = async (...more) => {
    await writeWorkbook(scratchFile, [sheetOf([...rows, ...more])]);
    return Table.open(scratchFile, USER_COLUMNS);
  };
  const all = async (table, progress = NO_PROGRESS) => {
    const found = [];
    for await (const row of table.rows(progress)) found.push(row);
    return valuesOf(found);
  };

  test('is read whole after a pass that stopped early, and its progress adds up', async () => {
    const table = await open(['gap', 'p', null, 7], ['bad', 'p', 'Ann', 1e17]);
    const stopped = table.rows(NO_PROGRESS);
    expect((await stopped.next()).value.line).toBe(2);
    await stopped.return();
    let [expected, done] = [0, 0];
    const progress = { expect: (more) => (expected += more), advance: (more) => (done += more) };
    expect(await all(table, progress)).toEqual([
      ...rows,
      ['gap', 'p', '', '7'],
      expect.stringMatching(/^idcard was damaged by Excel/),
    ]);
    expect(done).toBe(expected);
    expect(done > 2 ** 20).toBe(count === 10_000);
  });

  test('may begin with the last shared string', async () => {
    const last = { attributes: 't="s"', xml: `<v>${4 * count + 6}</v>` };
    const [first] = await readSheets([sheetOf([['ann', 'p', 'Ann', last], ...rows])]);
    expect(first).toEqual(['ann', 'p', 'Ann', `${count - 1}`]);
  });

  test('with a fault at its end is refused, not cut short', async () => {
    const table = await open([{ xml: '<a>'.repeat(100) }]);
    await expect(all(table)).rejects.toThrow(/not a whole .xlsx/);
  });

  test('is refused if the file is replaced once its header is known', async () => {
    const table = await open();
    await writeWorkbook(scratchFile, [{ rows: () => [HEADER.toReversed(), ...rows] }]);
    await expect(all(table)).rejects.toThrow(/changed while it was read/);
  });
});

test.each([
  ['unpacks to far more than its size', ' '.repeat(20 * 2 ** 20), /too large when unpacked/],
  ['has an endless tag', `<v a="${'x'.repeat(2 * 2 ** 20)}"/>`, /not a whole .xlsx/],
  ['nests without end', '<a>'.repeat(100), /not a whole .xlsx/],
])('a workbook that %s is refused', async (_fault, xml, message) => {
  await expect(readCell({ xml })).rejects.toThrow(message);
});

test('a damaged or an old workbook is refused before its first row', async () => {
  const bytes = readFileSync(sample('users.xlsx'));
  await expect(read(bytes.subarray(0, 3000))).rejects.toThrow(/not a whole .xlsx/);
  bytes[bytes.indexOf('worksheets/sheet1.xml') + 400] ^= 1;
  await expect(read(bytes)).rejects.toThrow(/not a whole .xlsx|no header/);
  await expect(read(Buffer.from('d0cf11e0a1b11ae1', 'hex'))).rejects.toThrow(/\.xls workbook/);
});

test.each(['xl/sharedStrings.xml', 'xl/worksheets/sheet0.xml'])(
  'a workbook is refused if %s does not have its checksum',
  async (part) => {
    expect(await readSheets([sheetOf([['ann', 'p', 'Ann', '1']])])).toHaveLength(1);
    const bytes = readFileSync(scratchFile);
    // In the zip file's directory, the sum stands 30 bytes before the name.
    bytes[bytes.lastIndexOf(part) - 30] ^= 1;
    await expect(read(bytes)).rejects.toThrow(/not a whole .xlsx/);
  },
);

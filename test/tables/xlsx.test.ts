import { readFileSync } from 'node:fs';
import { NO_PROGRESS } from '../../src/tables/source';
import { Table } from '../../src/tables/table-reader';
import { USER_COLUMNS } from '../../src/users/transfer/user-columns';
import { times } from '../support/resources';
import { writeWorkbook } from '../support/workbook';
import { read, readPath, sample, scratchFile, valuesOf } from './reading';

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

import { Table } from '../../src/tables/table-reader';
import { USER_COLUMNS } from '../../src/users/transfer/user-columns';
import { read, readPath, sample, scratchFile, valuesOf } from './reading';

const tabbed = (...rows) =>
  ['username|password|name|idcard|note', ...rows, ''].join('\n').replaceAll('|', '\t');
const values = async (...args) => valuesOf(await read(...args));

test('the output of mysql --batch', async () => {
  expect(valuesOf(await readPath(sample('mysql-batch.tsv')))).toEqual([
    ['slash', 'back\\slash 12', '林小雨', 'E32340001'],
    ['quote', '"quoted start 1', 'Zoë "Zo" Neill', 'E32340002'],
    ['noname', 'correct horse 3', '', 'E32340003'],
  ]);
});

test("the output of psql's \\copy", async () => {
  expect(valuesOf(await readPath(sample('psql-copy.txt'))).slice(1)).toEqual([
    ['pgb1', 'invented pw 1', '', 'AB7100059'],
    ['CORP\\alee', 'back\\slash pw', 'Ann Lee', 'AB7100060'],
    ['pgb3', 'invented pw 3', '"Bud" Olsen', 'AB7100061'],
    ['pgb4', 'invented pw 4', 'Eva Berg', ''],
  ]);
});

test.each([
  ['a NULL in another column', ['a|x\\\\y|NULL|1|NULL'], ['a', 'x\\y', '', '1']],
  [
    'a CR within a value',
    ['a|x\\\\y|Ann|1|two\r\\nlines', 'b|p|Bo|2|NULL'],
    ['a', 'x\\y', 'Ann', '1'],
  ],
  ['\\N, beside which NULL is a name', ['a|x\\ty|NULL|1|\\N', '\\.'], ['a', 'x\ty', 'NULL', '1']],
  ['a backslash that is no escape', ['a|x\\\\y\\z|Ann|1|'], ['a', 'x\\\\y\\z', 'Ann', '1']],
  ['a Windows account', ['CORP\\tom|p|Ann|1|'], ['CORP\\tom', 'p', 'Ann', '1']],
  ["a spreadsheet's quotes", ['a|"x""y\\n"|Ann|1|'], ['a', 'x"y\\n', 'Ann', '1']],
  ['a cell of two lines', ['a|p|Ann|1|"two\nlines"'], ['a', 'p', 'Ann', '1']],
  ['a CR that mysql left as it is', ['a|x\ry|Ann|1|'], ['a', 'x\ry', 'Ann', '1']],
  [
    'NULL, and an escape that mysql lacks',
    ['a|foo\\bar|Ann|1|NULL'],
    ['a', 'foo\\bar', 'Ann', '1'],
  ],
  ['a password like a Windows account', ['a|AB\\tcd|Ann|1|NULL'], ['a', 'AB\tcd', 'Ann', '1']],
  ['quotes around a name with a comma', ['a|"p,q"|"Lee, Ann"|1|'], ['a', 'p,q', 'Lee, Ann', '1']],
  ['such quotes and a backslash', ['a|x\\ty|"Lee, Ann"|1|'], ['a', 'x\\ty', 'Lee, Ann', '1']],
  ["Excel's quotes and line ends", ['a|"p,q"|Ann|1|\r'], ['a', 'p,q', 'Ann', '1']],
  ['nothing in doubt', ['a|p|Null|1|C:\\temp'], ['a', 'p', 'Null', '1']],
])('tabs with %s need no flag', async (_sign, rows, first) => {
  expect((await values(tabbed(...rows)))[0]).toEqual(first);
});

test.each([
  ['a|p|NULL|1|', /line 3 has a NULL/, 2, { mysql: '', psql: 'NULL', csv: 'NULL' }],
  ['a|x\\\\y|Ann|1|', /line 3 has a backslash/, 1, { mysql: 'x\\y', psql: 'x\\y', csv: 'x\\\\y' }],
  ['a|"p"|Ann|1|', /line 3 has a quote/, 1, { mysql: '"p"', raw: '"p"', csv: 'p' }],
  ['a|"p,q"|Ann|1|NULL', /line 3 has a quote/, 1, { mysql: '"p,q"', csv: 'p,q' }],
  ['a|x\\by|Ann|1|', /line 3 has a backslash/, 1, { psql: 'x\by', csv: 'x\\by' }],
])('%s could be either, and --format settles it', async (row, question, at, readings) => {
  const content = tabbed('first|p|Ann|1|', row);
  await expect(read(content)).rejects.toThrow(question);
  await expect(read(content)).rejects.toThrow(/--format mysql.*--format csv/);
  for (const [format, value] of Object.entries(readings))
    expect((await values(content, { format }))[1][at]).toBe(value);
});

test('a quoted password that is the only sign of a spreadsheet is pointed out', async () => {
  expect(await values(tabbed('a|"p""q"|Ann|1|'))).toEqual([['a', 'p"q', 'Ann', '1']]);
  const { source } = await Table.open(scratchFile, USER_COLUMNS);
  expect(source.description).toMatch(/quotes on line 2.*--format/);
});

test('evidence far down the file counts for its first row', async () => {
  const rows = ['a|x\\\\y|Ann|1|', ...Array(20_000).fill('b|p|Bo|2|'), 'c|p|Cy|NULL|'];
  expect((await values(tabbed(...rows)))[0][1]).toBe('x\\y');
});

test('a dump with a leading quote and a cut-off line is not taken for a spreadsheet', async () => {
  await expect(read(tabbed('a|x\\\\y|Ann|1|', 'b|"p|Bo|2|', 'c|p'))).rejects.toThrow(/--format/);
});

test('a damaged row of a dump is refused', async () => {
  expect(await values(tabbed('a|x\\y|Ann|1|', 'b|p|Bo|2'), { format: 'mysql' })).toEqual([
    'password has a backslash that starts no escape',
    'the row has fewer cells than the header',
  ]);
});

test('with commas, NULL is a name unless the file writes it for missing values', async () => {
  const header = 'username,password,name,idcard\n';
  expect(await values(`${header}a,x\\\\y,NULL,1`)).toEqual([['a', 'x\\\\y', 'NULL', '1']]);
  expect(await values(`${header}a,p,NULL,1\nb,p,\\N,NULL`)).toEqual([
    ['a', 'p', '', '1'],
    ['b', 'p', '', ''],
  ]);
});

describe('without a header', () => {
  const columns = ['-', 'name', 'username', 'idcard', 'password'];

  test.each([',', ';', '\t'])('the columns are named, and %j is found', async (delimiter) => {
    const content = '7|Ann|a|1|p\n8|Bo|b|2|q\n'.replaceAll('|', delimiter);
    await expect(read(content)).rejects.toThrow(/no header.*--columns/);
    expect(await read(content, { columns })).toMatchObject([
      { line: 1, cells: { username: 'a', name: 'Ann', idcard: '1', password: 'p' } },
      { line: 2, cells: { username: 'b' } },
    ]);
  });

  test('a header that is there after all is no user', async () => {
    expect(await read('id,Full name,login,ID no,pwd\n7,Ann,a,1,p', { columns })).toHaveLength(1);
  });

  test('a list that is misspelt, incomplete or of another length is refused', async () => {
    await expect(read('a,b', { columns: ['usrname'] })).rejects.toThrow(/has "usrname"/);
    await expect(read('a,b', { columns: ['name'] })).rejects.toThrow(/lacks username/);
    await expect(read('a,b,c,d', { columns })).rejects.toThrow(/no line has the 5 cells/);
  });
});

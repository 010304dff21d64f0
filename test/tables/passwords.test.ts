import { openTable } from '../../src/cli/import-file';
import { USER_COLUMNS } from '../../src/users/transfer/user-columns';
import { describing, read, scratchFile } from './reading';

// A password may hold anything, so also what a format uses for its own ends.

const fileOf = (rows, { delimiter = '\t', end = '\n' } = {}) =>
  ['username|name|idcard|password', ...rows, ''].join(end).replaceAll('|', delimiter);
const csvOf = (...rows) => fileOf(rows, { delimiter: ',' });
const passwords = async (...args) =>
  (await read(...args)).map(({ cells, fault }) => fault ?? cells.password);

describe('in quotes', () => {
  beforeEach(() => jest.spyOn(process.stderr, 'write').mockReturnValue(true));
  afterEach(() => jest.restoreAllMocks());

  test.each(['"pass,word"', '"pass;word"'])('%s alone stops the command', async (cell) => {
    const content = fileOf(['a|Ann|1|password', `b|Bo|2|${cell}`]);
    await expect(read(content)).rejects.toThrow(/line 3 has a quote.*--format mysql/);
    expect((await passwords(content, { format: 'mysql' }))[1]).toBe(cell);
  });

  test.each([
    ['Excel', fileOf(['a|Ann|1|"p,q"'], { end: '\r\n' }), 'p,q'],
    ['a file with a BOM', `\uFEFF${fileOf(['a|Ann|1|"p,q"'])}`, 'p,q'],
    ['pandas', fileOf(['a|Ann|1|"p""q"']), 'p"q'],
  ])('as %s has it, it is read with a warning', async (_writer, content, password) => {
    expect(await passwords(content)).toEqual([password]);
    const { source } = await openTable(scratchFile, USER_COLUMNS, {});
    expect(source.description).toMatch(/Warning: .*quotes on line 2.*--format/);
  });

  test('quotes in another column leave no doubt', async () => {
    expect(await describing(fileOf(['a|Ann|1|"p,q"', 'b|"Lee, Bo"|2|p']))).toBe('utf-8');
  });

  test('beside quotes that no spreadsheet needs, it gets a question', async () => {
    await expect(read(fileOf(['a|Ann|1|"p""q"', 'b|Bo|2|"p"']))).rejects.toThrow(/--format/);
  });
});

describe('written like a formula', () => {
  test.each([
    ['every cell is one', ['="a",="Ann",="1",="p"'], ['p']],
    ['the numbers are', ['a,Ann,="1",="1234"', 'b,Bo,="2",q'], ['1234', 'q']],
    ['two whole columns are', ['a,Ann,="1",="p"', 'b,Bo,="2","=""q"""'], ['p', 'q']],
  ])('it is unwrapped where %s', async (_where, rows, expected) => {
    expect(await passwords(csvOf(...rows))).toEqual(expected);
    expect(await describing(csvOf(...rows))).toBe('utf-8');
  });

  test.each([
    ['a text among bare ones', csvOf('a,Ann,1,p', 'b,Bo,2,"=""q"""'), ['p', '="q"']],
    ['the same between tabs', fileOf(['a|Ann|1|p', 'b|Bo|2|="q"']), ['p', '="q"']],
    ['a number with a leading zero', csvOf('a,Ann,1,p', 'b,Bo,2,="0123"'), ['p', '0123']],
    ['a whole column', csvOf('a,Ann,1,="p"', 'b,Bo,2,="q"'), ['p', 'q']],
  ])('%s is read the likely way, with a warning', async (_what, content, expected) => {
    expect(await passwords(content)).toEqual(expected);
    expect(await describing(content)).toMatch(/Warning: .*line \d.*--formulas/);
  });

  test.each([
    [['a,Ann,1,="p"'], 'p'],
    [['a,Ann,="1",="p"'], 'p'],
    [['a,Ann,1,="1234"', 'b,Bo,2,q'], '1234'],
    [['a,Ann,="1",="p"', 'b,Bo,="2",q'], 'p'],
  ])('%j gets a question, and --formulas settles it', async (rows, inner) => {
    const content = csvOf(...rows);
    for (const format of [undefined, 'csv'])
      await expect(read(content, { format })).rejects.toThrow(/password on line 2.*--formulas/);
    expect((await passwords(content, { formulas: 'unwrap' }))[0]).toBe(inner);
    const [{ cells }] = await read(content, { formulas: 'keep' });
    expect([cells.password, cells.idcard]).toEqual([`="${inner}"`, '1']);
  });
});

describe('with a CR', () => {
  test.each(['p\r', '\rp', 'p\r\n', 'p\n', 'p\r\r'])('%j in quotes is kept', async (password) => {
    for (const end of ['\n', '\r\n', '\r']) {
      const content = fileOf([`a|Ann|1|"${password}"`, 'b|Bo|2|q'], { delimiter: ',', end });
      expect(await passwords(content)).toEqual([password, 'q']);
    }
  });

  test('before a tab, it shows a dump', async () => {
    const content = 'username\tname\tidcard\tpassword\tnote\na\tAnn\t1\tp\r\tx\n';
    expect(await passwords(content)).toEqual(['p\r']);
  });

  test.each(['\n', '\r\n'])("before mysql's line end %j, it is kept", async (end) => {
    const content = fileOf(['a|Ann|1|p\r', 'b|Bo|NULL|q'], { end });
    expect(await passwords(content)).toEqual(['p\r', 'q']);
  });

  test('where it may be half of a line end, --format settles it', async () => {
    const content = fileOf(['a|Ann|1|p\r', 'b|Bo|2|q']);
    await expect(read(content)).rejects.toThrow(/line 2 has a CR.*--format mysql/);
    expect(await passwords(content, { format: 'mysql' })).toEqual(['p\r', 'q']);
    expect(await passwords(content, { format: 'csv' })).toEqual(['p', 'q']);
  });

  test('on several lines it is taken for a line end, with a warning', async () => {
    const content = fileOf(['a|Ann|1|p\r', 'b|Bo|2|q', 'c|Cy|3|r\r']);
    expect(await passwords(content)).toEqual(['p', 'q', 'r']);
    expect(await describing(content)).toMatch(/Warning: .*CR.*line 2.*--format/);
  });

  test('mixed line ends between commas are line ends', async () => {
    expect(await passwords(csvOf('a,Ann,1,p\r', 'b,Bo,2,q'))).toEqual(['p', 'q']);
  });
});

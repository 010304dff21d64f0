import iconv from 'iconv-lite';
import { readFileSync } from 'node:fs';
import { splitLines } from '../../src/tables/lines';
import { read, sample } from './reading';

const CLEAN = readFileSync(sample('users.csv'), 'utf8').replaceAll('\r', '');
const HEADER = 'username,password,name,idcard\n';

const cellsOf = async (...args) => (await read(...args)).map(({ cells, fault }) => cells ?? fault);
const withName = (name, encoding) => iconv.encode(`${HEADER}ann,password,${name},1234\n`, encoding);
const delimitedBy = (delimiter) => CLEAN.replace(/,(?! in it)/g, delimiter);

test('the clean sample reads as written', async () => {
  expect((await cellsOf(CLEAN)).map(({ name, password }) => [name, password])).toEqual([
    ['林小雨', 'correct horse 1'],
    ['阿依·买买提', 'correct horse 2'],
    ["Zoë O'Neill", 'comma, in it 3'],
    ['郑伟', 'correct horse 4'],
  ]);
});

test.each([
  ['UTF-8 with a BOM', `\uFEFF${CLEAN}`],
  ['UTF-16LE with a BOM', iconv.encode(delimitedBy('\t'), 'utf-16le', { addBOM: true })],
  ['UTF-16BE without one', iconv.encode(CLEAN, 'utf-16be')],
  ['GB18030', iconv.encode(CLEAN, 'gb18030')],
  ['semicolons', `sep=;\n${delimitedBy(';')}`],
  ['spaces after commas', delimitedBy(', ')],
  ['CRLF', CLEAN.replaceAll('\n', '\r\n')],
  ['CR', CLEAN.replaceAll('\n', '\r')],
  ['no last line end', CLEAN.trimEnd()],
  ['a title and empty rows', `Our "users, 2030\n\n${CLEAN.replaceAll('\n', '\n,,,\n\n')}`],
  ['other header spellings', CLEAN.replace(HEADER, ' User Name,PASSWORD,姓名,id_card\n')],
  ['Chinese headers', CLEAN.replace(HEADER, '用户名,密码,姓名,身份证号\n')],
  ['IDs as formulas', CLEAN.replace(/,(\d{17}.)/g, ',="$1"')],
  ['IDs as quoted formulas', CLEAN.replace(/,(\d{17}.)/g, ',"=""$1"""')],
  [
    'another order and an extra column',
    CLEAN.replace(/^(\w+),(.*)$/gm, '$2,"two\nlines",$1').replace('"two\nlines"', 'note'),
  ],
])('with %s it reads the same', async (_form, content) => {
  expect(await cellsOf(content)).toEqual(await cellsOf(CLEAN));
});

test.each([
  ["Zoë O'Neill", 'windows-1252'],
  ['Müller Conceição Šimon', 'windows-1252'],
  ['王玥', 'gbk'],
  ['Zoë', 'utf-8'],
  ['Иван Петров', 'utf-8'],
])('%s in %s is detected', async (name, encoding) => {
  expect((await cellsOf(withName(name, encoding)))[0].name).toBe(name);
});

test.each([
  ['郑伟', 'gbk'],
  ['Иван', 'windows-1251'],
  ['김민수', 'euc-kr'],
  ['陳大文', 'big5'],
  ['山田太郎', 'shift_jis'],
  ['José', 'macintosh'],
])('%s in %s is not guessed at, but read once the encoding is named', async (name, encoding) => {
  await expect(read(withName(name, encoding))).rejects.toThrow(/ambiguous.*--encoding/);
  expect((await cellsOf(withName(name, encoding), { encoding }))[0].name).toBe(name);
});

test('bad rows are named by line, and the rows after them are still read', async () => {
  const lines = [
    'title',
    HEADER.trim(),
    'a,b,c,d,e',
    '',
    'x'.repeat(300_000),
    'a,b,"two',
    'lines",d',
    'a,b,\xff,d',
    'a,b,c,d',
    'a,"b',
    'lost',
  ];
  const rows = await read(Buffer.from(lines.join('\r\n'), 'latin1'), { encoding: 'utf-8' });
  expect(rows.map(({ line, fault = 'good' }) => `${line} ${fault}`)).toEqual([
    expect.stringMatching(/^3 .*more cells/),
    expect.stringMatching(/^5 .*longer than/),
    expect.stringMatching(/^6 name runs on to line 7/),
    '8 name is not valid utf-8',
    '9 good',
    expect.stringMatching(/^10 a quote is never closed/),
  ]);
});

test('an unclosed quote does not swallow a large file', async () => {
  const rows = await read(`${HEADER}a,b,c,d\na,"b\n${'a,b,c,d\n'.repeat(100_000)}`);
  expect(rows.map(({ line, fault }) => [line, Boolean(fault)])).toEqual([
    [2, false],
    [3, true],
  ]);
});

test('a header can be mapped, and a missing or doubled one is named', async () => {
  const renamed = CLEAN.replace('idcard', 'Ausweis');
  await expect(read(renamed)).rejects.toThrow(/columns: idcard; .*--map/);
  expect(await cellsOf(renamed, { mapped: { idcard: 'ausweis' } })).toEqual(await cellsOf(CLEAN));
  await expect(read(CLEAN.replace('idcard', 'idcard,姓名'))).rejects.toThrow(
    /two columns mean name/,
  );
});

test.each([
  ['the same', '用户名,密码,姓名,身份证号', ['a', 'b']],
  ['one unknown name', 'login,口令,name,idcard', ['a', /second header/, 'b']],
  ['another order', 'name,password,username,idcard', ['a', /nothing from here on/]],
  ['another order and unknown names', '姓名,口令,用户名,号码', ['a', /nothing from here on/]],
  ['hashes for passwords', 'username,hash,name,idcard', ['a', /nothing from here on/]],
  ['one more column', 'username,password,name,idcard,salt', ['a', /nothing from here on/]],
  ['a number, which makes it a user', 'account,password,User,7', ['a', 'account', 'b']],
])('a second header with %s', async (_what, second, expected) => {
  const rows = await read(`${HEADER}a,p,Ann,1\n${second}\nb,p,Bo,2\n`);
  expect(rows.map(({ cells, fault }) => fault ?? cells.username)).toEqual(
    expected.map((it) => (typeof it === 'string' ? it : expect.stringMatching(it))),
  );
});

test("a spreadsheet's errors are refused in any language, and other values with a # are not", async () => {
  const passwordsOf = async (...cells) =>
    (await cellsOf(HEADER + cells.map((cell) => `a,${cell},Ann,1\n`).join(''))).map(
      (row) => row.password ?? row,
    );
  const errors = ['#DIV/0!', ' #VALUE! ', '#NV', '#¿NOMBRE?', '#ЗНАЧ!', '###', 'Err:502'];
  expect(await passwordsOf(...errors)).toEqual(errors.map(() => expect.stringMatching(/an error/)));
  const others = ['#WELCOME!', '#N/A1234', '####1234'];
  expect(await passwordsOf(...others)).toEqual(others);
});

test('a broken workbook is told to be saved as CSV', async () => {
  await expect(read('PK\x03\x04zipped')).rejects.toThrow(/\.xlsx.*CSV/);
});

test('lines split alike wherever the chunks end', async () => {
  const text = 'a\r\nb\rc\n\r\nd\r\r\ne\r';
  for (let cut = 0; cut <= text.length; cut++) {
    const lines = [];
    for await (const part of splitLines([text.slice(0, cut), text.slice(cut)])) lines.push(...part);
    expect(lines).toEqual(['a', 'b', 'c', '', 'd', 'e']);
  }
});

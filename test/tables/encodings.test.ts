import iconv from 'iconv-lite';
import { describing, read, readPath, sample } from './reading';

const fileOf = (names, encoding) =>
  iconv.encode(
    `username,password,name,idcard\n${names.map((name) => `ann,password,${name},1234\n`).join('')}`,
    encoding,
  );
const namesOf = async (rows) => (await rows).map(({ cells }) => cells.name);

test.each([
  ['windows-1250.csv', 'windows-1250', 'Jiří Dvořák'],
  ['big5.csv', 'big5', '陳怡君'],
])('%s gets a question whose first suggestion reads it', async (name, encoding, first) => {
  await expect(readPath(sample(name))).rejects.toThrow(`--encoding, most likely ${encoding}`);
  expect((await namesOf(readPath(sample(name), { encoding })))[0]).toBe(first);
});

test.each([
  ['windows-1250', 'Kateřina Černá'],
  ['windows-1250', 'Jürgen Müller,José Bauer,Petr Kovář'],
  ['windows-1250', 'Anna Zielińska'],
  ['windows-1250', 'Ana Marić'],
  ['windows-1250', 'Gergő Tóth'],
  ['windows-1250', 'Mădălina Popa'],
  ['windows-1254', 'Ayşe Yılmaz'],
  ['windows-1254', 'İbrahim Şahin'],
  ['windows-1257', 'Jānis Bērziņš'],
  ['windows-1251', 'Иван Петров,Ольга Смирнова'],
  ['shift_jis', '山田太郎,佐藤花子'],
  ['euc-kr', '김민수,이서연'],
  ['euc-kr', '주영호'],
  ['big5', '林志豪'],
])('%s is suggested for %s', async (encoding, names) => {
  await expect(read(fileOf(names.split(','), encoding))).rejects.toThrow(
    new RegExp(`most likely (\\S+ or )?${encoding}`),
  );
});

test.each([
  ['windows-1252', 'Hélène Lefèvre,Benoît Noël'],
  ['windows-1252', 'José Muñoz'],
  ['windows-1252', 'Søren Kjærgaard,Åsa Öberg'],
  ['windows-1252', 'João Simões,Inês Gonçalves'],
  ['windows-1252', 'Niccolò Cantù'],
  ['windows-1252', 'Sigríður Jónsdóttir'],
  ['gbk', '张伟,李娜,刘洋'],
  ['euc-kr', '김민수,이서연,박지훈,최유진,정하늘,강도윤,조수빈,윤지우,장민준,임서준'],
  [
    'windows-1251',
    'Иван Петров,Ольга Смирнова,Сергей Кузнецов,Анна Попова,Дмитрий Соколов,Мария Лебедева,Алексей Козлов,Елена Новикова',
  ],
])('%s needs no flag for %s', async (encoding, names) => {
  expect(await namesOf(read(fileOf(names.split(','), encoding)))).toEqual(names.split(','));
});

const each = (encoding, names) => names.split(' ').map((name) => [name, encoding]);

test.each([
  ...each('windows-1257', 'Kęstutis Mantė Eglė Rūta Jānis Ābola Antoņina Zaķe Malõšev'),
  ...each('windows-1250', 'Staś Pyć Melicherčík'),
  ...each('macintosh', 'Björn Cécile López María Acuña Öberg'),
  ...each('cp850', 'Jörg González Strauß'),
  ...each('cp852', 'Kamiński Beranová'),
])('%s alone, in %s, is not taken for Western', async (name, encoding) => {
  const { message } = await read(fileOf([name], encoding)).catch((error) => error);
  const [, suggested = ''] = /--encoding, most likely (.*)/.exec(message) ?? [];
  const readings = suggested.split(' or ').filter(Boolean);
  expect(readings.map((one) => iconv.decode(iconv.encode(name, encoding), one))).toContain(name);
});

test.each(
  'María Iván Luís Anaïs Saïd Øyvind Søren Kjær Zoë Benoît Bellò Simões O’Neill Dell’acqua “Bud” Ann’s'.split(
    ' ',
  ),
)('%s alone is Western, without a question or a warning', async (name) => {
  expect(await describing(fileOf([name], 'windows-1252'))).toBe('windows-1252');
});

test.each(['Âge', 'sûr', 'coûts', 'può', 'Pass£word1', 'well—known'])(
  'the Western word %s raises no question',
  async (word) => {
    const words = ['Cécile', 'Müller', word];
    expect(await namesOf(read(fileOf(words, 'windows-1252')))).toEqual(words);
  },
);

test('a name that two code pages spell believably gets a warning, until the flag is given', async () => {
  const file = fileOf(['Pęksa'], 'windows-1250');
  expect(await describing(file)).toMatch(/^windows-1252\.\nWarning: .*windows-1250.*--encoding/);
  expect(await describing(file, { encoding: 'windows-1250' })).toBe('windows-1250');
});

test('a few UTF-8 lines among Western ones are not read as Western', async () => {
  const western = fileOf(Array(20).fill('Jürgen Müller'), 'windows-1252');
  const mixed = Buffer.concat([western, Buffer.from('bob,password,Hélène,1234\n')]);
  await expect(read(mixed)).rejects.toThrow(/some lines are UTF-8/);
});

test('private-use characters get a warning under a forced code page, and none in UTF-8', async () => {
  const [forced] = await read(fileOf(['王小明'], 'big5'), { encoding: 'gbk' });
  expect(forced.warning).toMatch(/^name has private-use characters.*not gb18030/);
  const [real] = await read(fileOf(['刘\uE863'], 'utf-8'), { encoding: 'utf-8' });
  expect([real.cells.name, real.warning]).toEqual(['刘\uE863', undefined]);
});

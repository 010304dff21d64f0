import { times } from '../support/resources';
import { read, readPath, sample, valuesOf } from './reading';

const ANN = { username: 'ann', password: 'a "{[" \\', name: 'Ann', idcard: 1234, tags: [{ a: 1 }] };
const ROW = ['ann', 'a "{[" \\', 'Ann', '1234'];
const text = JSON.stringify(ANN);
const linesOf = async (content) =>
  (await read(content)).map(({ line, fault = 'good' }) => `${line} ${fault}`);

test('JSON Lines', async () => {
  expect(valuesOf(await readPath(sample('users.jsonl')))).toEqual([
    ['jl0', 'invented pw 0', '林小雨', 'AB7100054'],
    ['jl1', 'invented pw 1', 'Zoë Lefèvre', 'AB7100055'],
  ]);
});

test.each([
  ['an array on one line', (users) => JSON.stringify(users)],
  ['an indented array', (users) => JSON.stringify(users, null, 2)],
  [
    'objects one after another',
    (users) => users.map((one) => JSON.stringify(one, null, 2)).join('\n'),
  ],
  ['an array within an object', (users) => JSON.stringify({ count: 2, users })],
  [
    'an array within an array',
    (data) => JSON.stringify([{ type: 'header' }, { type: 'table', data }]),
  ],
])('%s, small or of many chunks', async (_form, write) => {
  for (const count of [1, 2000])
    expect(valuesOf(await read(write(Array(count).fill(ANN))))).toEqual(Array(count).fill(ROW));
});

test('a bad line is named without its text, and the next is read', async () => {
  const changed = (cells) => JSON.stringify({ ...ANN, ...cells });
  const lines = [
    text,
    text.slice(0, 30),
    '',
    text.replace('1234', '110105194912310021'),
    changed({ name: ['Ann'] }),
    changed({ name: '\ud800' }),
    ...Array(50).fill(changed({ name: null })),
    changed({ login: 'other' }),
  ];
  expect(await linesOf(lines.join('\n'))).toEqual([
    '1 good',
    '2 the row is not a whole, valid JSON object',
    '4 idcard is a number that may have lost digits; export it as a string',
    '5 name must be a string',
    '6 name is not valid utf-8',
    ...times(50, (at) => `${at + 7} good`),
    '57 username is given twice',
  ]);
});

test('an array that is cut off, or holds something else, says so', async () => {
  const bad = 'the row is not a whole, valid JSON object';
  expect(await linesOf(`[${text},\nnull,\n${text}]`)).toEqual(['1 good', `2 ${bad}`, '3 good']);
  for (const rest of ['', '{"username":'])
    expect(await linesOf(`[${text},\n${rest}`)).toEqual(['1 good', `2 ${bad}`]);
  await expect(read('[]')).rejects.toThrow(/no valid JSON object/);
  await expect(read('{"username": "ann"}')).rejects.toThrow(/columns: name, idcard/);
});

test.each(['// users', '# users', '```json'])(
  'a first line %s is reported as such',
  async (line) => {
    const user = { username: 'a', password: 'p', name: 'Ann', idcard: '1' };
    expect(await read(`${line}\n${JSON.stringify(user)}\n`)).toMatchObject([
      { line: 1, fault: expect.stringMatching(/JSON object/) },
      { line: 2, cells: user },
    ]);
  },
);

import fc from 'fast-check';
import iconv from 'iconv-lite';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Worker } from 'node:worker_threads';
import { partsOf, writeWorkbook, zipOf } from '../support/workbook';
import { sample, scratchFile } from './reading';

const SEARCH = {
  seed: Number(process.env.FUZZ_SEED ?? 1),
  numRuns: Number(process.env.FUZZ_RUNS ?? 30),
  endOnFailure: true,
};

const TOKENS = [
  ...'"\',;|\t\r\n\0\\{}[]<>&=$#-9 ',
  ...['\\N', 'NULL', '="', '\uFEFF', '\uFFFF', 'é', '林', '1e999', '4294967296', '&#0;', '_xD800_'],
  ...[
    '<![CDATA[',
    '<!--',
    '<row>',
    '</row>',
    '<si/>',
    '<c t="s"><v>-1</v></c>',
    '<c r="XFD1"><v>1</v></c>',
  ],
];

/** Replaces some bytes by a token, a byte or themselves, a few times or very many. */
const edits = fc.array(
  fc.noBias(
    fc.record({
      place: fc.nat(9999),
      length: fc.constantFrom(0, 0, 1, 1, 3, 12, 60, Infinity),
      filling: fc.oneof(
        fc.constantFrom(...TOKENS),
        fc.uint8Array({ maxLength: 2 }),
        fc.constant(undefined),
      ),
      copies: fc.constantFrom(1, 1, 1, 1, 1, 1, 2, 2, 100, 70_000),
    }),
  ),
  { minLength: 1, maxLength: 3 },
);
const MAX_GROWTH_BYTES = 100_000;

function mutate(original, changes) {
  return changes.reduce((bytes, { place, length, filling, copies }) => {
    const start = Math.floor((bytes.length * place) / 10_000);
    const piece = Buffer.from(filling ?? bytes.subarray(start, start + length));
    const inserted = Buffer.alloc(Math.min(piece.length * copies, MAX_GROWTH_BYTES), piece);
    return Buffer.concat([bytes.subarray(0, start), inserted, bytes.subarray(start + length)]);
  }, Buffer.from(original));
}

let reader;

beforeAll(() => {
  const resourceLimits = { maxOldGenerationSizeMb: 96 };
  reader = new Worker(join(__dirname, 'fuzz-reader.cjs'), { resourceLimits });
});
afterAll(() => reader.terminate());

/** A reader that hangs fails by the test's timeout, and one that hoards by its heap limit. */
async function fuzz(name, mutantOf) {
  const outcomes = new Set();
  const property = fc.asyncProperty(edits, fc.nat(), async (changes, choice) => {
    writeFileSync(scratchFile, await mutantOf(changes, choice));
    reader.postMessage({ path: scratchFile, hasKeys: name.startsWith('keys') });
    const [outcome] = await once(reader, 'message');
    expect(outcome).toMatch(/^(read|refused)$/);
    outcomes.add(outcome);
  });
  await fc.assert(property, { ...SEARCH, seed: SEARCH.seed + name.length });
  expect(outcomes).toContain('read');
}

test.each([
  'users.csv',
  'users.jsonl',
  'other-hashes.csv',
  'mysql-batch.tsv',
  'psql-copy.txt',
  'keys-hex.csv',
  'users.xlsx',
])('%s with damaged bytes gives rows or a refusal', (name) =>
  fuzz(name, (changes) => mutate(readFileSync(sample(name)), changes)),
);

test('a file in a code page with damaged bytes gives rows or a refusal', () => {
  const bytes = iconv.encode(readFileSync(sample('users.csv'), 'utf8'), 'gb18030');
  return fuzz('gb18030', (changes) => mutate(bytes, changes));
});

test('a JSON array with damaged bytes gives rows or a refusal', () => {
  const rows = readFileSync(sample('users.jsonl'), 'utf8').trim().split('\n');
  return fuzz('array', (changes) => mutate(`{"users": [\n${rows.join(',\n')}\n]}`, changes));
});

// Within a whole zip file, as its checksums would otherwise stop most damage before the XML.
test.each(['hiding-format.xlsx', 'second-sheet.xlsx', 'shared strings'])(
  'a workbook (%s) with damaged XML gives rows or a refusal',
  async (name) => {
    const rows = () => [
      ['username', 'password', 'name', 'idcard'],
      ['ann', 'password 1', 'Ann', 12],
    ];
    await writeWorkbook(scratchFile, [{ rows }]);
    const parts = await partsOf(name.endsWith('.xlsx') ? sample(name) : scratchFile);
    const read = Object.keys(parts).filter((part) => !/theme|docProps|Content/.test(part));
    await fuzz(name, (changes, choice) => {
      const part = read[choice % read.length];
      return zipOf({ ...parts, [part]: mutate(parts[part], changes) });
    });
  },
);

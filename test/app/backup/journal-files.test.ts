import { openApplication } from '../../support/application';
import {
  appendFileSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { basename, join } from 'node:path';
import pino from 'pino';
import { CipherService } from '../../../src/cipher/cipher.service';
import { JournalLines } from '../../../src/cipher/erasure/journal/journal-line';
import { JournalReader } from '../../../src/cipher/erasure/journal/journal-reader';
import { Namespaces } from '../../../src/cipher/erasure/namespaces';
import { Shredder } from '../../../src/cipher/erasure/shredder';
import { WaitingShreds } from '../../../src/cipher/erasure/waiting-shreds';
import { sleep, temporaryFolder, times } from '../../support/resources';
import { Store, TRAIL_TABLE } from '../../support/store';
import { snapshot } from './snapshot';

const origin = { namespace: 'app', client: 'app', requestId: 'test' };
let store, app, journal, file, text;

const encrypt = (subject, count = 1) =>
  app.get(CipherService).encrypt(
    origin,
    times(count, () => ({ data: 'x', subject })),
  );
const shred = (subject, through = app) => through.get(Shredder).shred(origin, { subject });
const files = () => readdirSync(journal).filter((name) => name.endsWith('.jsonl'));
const liveKeys = () => store.count('keys', 'record_keys WHERE destroyed_at IS NULL');
const start = () => openApplication(store);

beforeEach(async () => {
  journal = temporaryFolder();
  store = await Store.create({ env: { FIELDKEY_ERASURE_JOURNAL: journal } });
  app = await start();
  await encrypt('ann', 3);
  await shred('ann');
  file = join(journal, files()[0]);
  text = readFileSync(file, 'utf8');
});

test('processes share a folder, and an ordinary start reads no line', async () => {
  const other = await start();
  for (const subject of ['a', 'b']) await encrypt(subject, 700);
  await Promise.all([shred('a'), shred('b', other)]);
  expect(files()).toHaveLength(2);
  const parse = jest.spyOn(JournalLines.prototype, 'parse');
  await start();
  expect(parse).not.toHaveBeenCalled();
  await store.sql('keys', 'DELETE FROM journal_cursors');
  await start();
  expect(parse.mock.calls.length).toBeGreaterThan(1400);
  parse.mockRestore();
});

test('a torn last line is no damage, and nothing is appended to it', async () => {
  writeFileSync(file, text.slice(0, -20));
  await start();
  appendFileSync(file, '\0\0');
  await encrypt('bob');
  await shred('bob');
  await start();
  expect(files()).toHaveLength(2);
});

test('an edited, removed or moved line stops the start, though the store has applied it', async () => {
  const [one, two, three] = text.split(/(?<=\n)/);
  for (const [edited, fault] of [
    [one + two.replace('"app"', '"apq"') + three, /line 2 of the erasure journal .* was edited/],
    [one + three, /line 2 .* was edited/],
    [two + one + three, /line 1 .* was edited/],
    [one + two, /has lost its last lines/],
  ]) {
    writeFileSync(file, edited);
    await expect(start()).rejects.toThrow(fault);
  }
});

test("another store's journal, or a folder that is gone, stops the start; a pruned one does not", async () => {
  const stranger = await Store.create({ env: store.env });
  await expect(openApplication(stranger)).rejects.toThrow(/journal of another store/);
  renameSync(journal, `${journal}.away`);
  await expect(start()).rejects.toThrow(/cannot use the erasure journal .*ENOENT/);
  renameSync(`${journal}.away`, journal);
  rmSync(file);
  await start();
});

test('a start warns of a file that is gone though one as old is kept, and not of a prune', async () => {
  const warnings = [];
  const logger = pino({ level: 'warn' }, { write: (line) => warnings.push(JSON.parse(line)) });
  await store.sql('keys', "INSERT INTO journal_cursors VALUES ('2001-01-01-pruned.jsonl', 1, '')");
  await encrypt('bob');
  await shred('bob', await openApplication(store, logger));
  expect(warnings).toEqual([]);
  rmSync(file);
  await openApplication(store, logger);
  expect(warnings).toMatchObject([
    { files: [basename(file)], msg: expect.stringMatching(/journal has lost files/) },
  ]);
});

test('a shred whose commit failed after its line was written is finished, despite later ones', async () => {
  for (const subject of ['failed', 'later']) await encrypt(subject);
  const allow = await store.refuse('keys', 'INSERT', TRAIL_TABLE);
  await expect(shred('failed')).rejects.toThrow();
  await allow();
  await shred('later');
  expect(await liveKeys()).toBe(1);
  await app.get(JournalReader).catchUp();
  expect(await liveKeys()).toBe(0);
});

test('an undo outlasts a restore, though a failed try of its shred is in the journal too', async () => {
  await encrypt('retried');
  await app.get(Namespaces).set(origin, 'app', { undoWindowSeconds: 3600 });
  const putBack = await snapshot(store, 'keys');
  const allow = await store.refuse('keys', 'INSERT', TRAIL_TABLE);
  await expect(shred('retried')).rejects.toThrow();
  await allow();
  await sleep(2);
  await shred('retried');
  const command = await start();
  expect(await liveKeys()).toBe(0);
  expect(await command.get(WaitingShreds).undo(origin, 'app', { subject: 'retried' })).toBe(1);
  await Promise.all([app.close(), command.close()]);
  putBack();
  await start();
  expect(await liveKeys()).toBe(1);
});

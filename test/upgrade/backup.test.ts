import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { extract } from 'tar';
import { Store } from '../support/store';
import { expectToOpen, frozenJson, releasedStore, RELEASES } from './released';

const migrations = (store) =>
  Promise.all(['keys', 'users'].map((side) => store.sql(side, 'SELECT name FROM migrations')));

const cases = RELEASES.flatMap((release) => [
  ['without', release, ''],
  ['with', release, 'journal'],
]);

// Whoever backs up before an upgrade may have installed the new release already.
test.each(cases)('a backup %s a journal leaves a way back to %s', async (_, release, journal) => {
  const store = await releasedStore(release, 'sqlite');
  const released = await migrations(store);
  const { status, stderr } = await store.cli('backup before.tar', {
    env: { FIELDKEY_ERASURE_JOURNAL: journal },
  });
  const archive = join(store.folder, 'before.tar');
  const copy = await Store.create({ dialect: 'sqlite' });
  copy.dataFolder = copy.folder;
  await extract({ file: archive, cwd: copy.folder });
  expect(await migrations(copy)).toEqual(released);
  expect(await migrations(store)).toEqual(released);
  expect(status).toBe(0);

  const env = { FIELDKEY_ROOT_KEY: readFileSync(store.path('root.key'), 'utf8') };
  const restored = await Store.create({ dialect: 'sqlite', env });
  await restored.json(`restore ${archive}`);
  const isOlder = (await migrations(restored))[0].length > released[0].length;
  if (isOlder) expect(stderr).toMatch(/audit trail.*earlier release/);
  const { tokens, values } = frozenJson(release, 'sqlite');
  await expectToOpen((await restored.serve()).as(tokens.app), values);
});

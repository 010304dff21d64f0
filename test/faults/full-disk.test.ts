import { execFileSync } from 'node:child_process';
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { CLI, launch } from '../support/process';
import { cleanUp, onCleanUp, temporaryFolder, times } from '../support/resources';
import { Store } from '../support/store';
import { writeWorkbook } from '../support/workbook';

// Only root can mount the small file systems that these tests fill.
const asRoot = process.getuid() === 0 || process.env.TEST_REQUIRE_ALL ? describe : describe.skip;

afterEach(cleanUp);

function smallDisk(size) {
  const folder = temporaryFolder();
  execFileSync('mount', ['-t', 'tmpfs', '-o', `size=${size},nr_inodes=64`, 'tmpfs', folder]);
  onCleanUp(() => execFileSync('umount', ['--lazy', folder]));
  return folder;
}

const WAYS_TO_FILL = {
  'has no room': (disk) =>
    expect(() => writeFileSync(join(disk, 'filler'), Buffer.alloc(16 << 20))).toThrow('ENOSPC'),
  'has no inodes': (disk) =>
    expect(() => times(64, (at) => writeFileSync(join(disk, `${at}`), ''))).toThrow('ENOSPC'),
  'is read-only': (disk) => execFileSync('mount', ['-o', 'remount,ro', disk]),
};

asRoot('a backup', () => {
  test.each([
    ['has no room', 'running', ''],
    ['has no room', 'running', 'journal'],
    ['has no room', 'stopped', 'journal'],
    ['has no room', 'killed', ''],
    ['has no inodes', 'stopped', ''],
    ['is read-only', 'killed', ''],
  ])('from a disk that %s, of a %s service, restores whole (%j)', async (way, state, journal) => {
    const disk = smallDisk('8m');
    const FIELDKEY_ERASURE_JOURNAL = journal && temporaryFolder();
    const env = { FIELDKEY_DATA_DIR: join(disk, 'data'), FIELDKEY_ERASURE_JOURNAL };
    const { store, server, api, token } = await Store.running({ env });
    const sealed = await api.encryptAll(times(50, (at) => ({ data: `value ${at}` })));
    const user = { username: 'ann', password: 'correct horse', name: 'Ann', idcard: '1234' };
    const { id } = await api.ok('POST', '/users', user);
    if (state !== 'running') await (state === 'killed' ? server.kill() : server.stop());
    WAYS_TO_FILL[way](disk);

    const { status, stderr } = await store.launch('backup backup.tar').finished;
    expect([status, stderr]).toEqual([0, expect.not.stringContaining('unexpected')]);
    expect(readdirSync(store.folder)).toEqual(['backup.tar']);

    const FIELDKEY_ROOT_KEY = readFileSync(join(disk, 'data/root.key'), 'utf8');
    const restored = await Store.create({ env: { FIELDKEY_ROOT_KEY, FIELDKEY_ERASURE_JOURNAL } });
    await restored.json(`restore ${join(store.folder, 'backup.tar')}`);
    const again = (await restored.serve()).as(token);
    expect(await again.decryptAll(sealed)).toEqual(times(50, (at) => ({ data: `value ${at}` })));
    expect((await again.ok('POST', `/users/${id}/reveal`, { reason: 'a test' })).name).toBe('Ann');
  });

  // The sizes end it at the first database, at the second, and while the archive is written.
  test.each(['4k', '260k', '560k'])(
    'to a disk of %s names it, and leaves nothing',
    async (size) => {
      const { store } = await Store.running();
      const disk = smallDisk(size);
      const { status, stderr } = await store.cli(`backup ${disk}/backup.tar`);
      expect([status, stderr]).toEqual([1, expect.stringContaining(`cannot write ${disk}`)]);
      expect(readdirSync(disk)).toEqual([]);
    },
  );

  test('that is restored to a disk without room names it', async () => {
    const { store } = await Store.running();
    await store.json('backup backup.tar');
    const FIELDKEY_DATA_DIR = join(smallDisk('100k'), 'data');
    const { status, stderr } = await store.cli('restore backup.tar', {
      env: { FIELDKEY_DATA_DIR },
    });
    expect([status, stderr]).toEqual([1, expect.stringContaining(`write ${FIELDKEY_DATA_DIR}`)]);
  });

  test('of a damaged database names it', async () => {
    const { store, server } = await Store.running();
    await server.stop();
    writeFileSync(store.path('keys.db'), 'not a database'.repeat(1000));
    const { status, stderr } = await store.cli('backup backup.tar');
    expect([status, stderr]).toEqual([1, expect.stringContaining(store.path('keys.db'))]);
  });
});

asRoot('an import of a workbook', () => {
  const HASH = '$2a$05$svrX9lBB8S8300Cf.iGudO8Hhd16JONNx3bszN69ddaUkvHalmyrC';

  /** Each row has a long text of its own, so that few rows are more than memory is to hold. */
  async function storeWithWorkbook(count) {
    const store = await Store.create();
    await store.json('migrate');
    const rows = () => [
      ['username', 'password_hash', 'name', 'idcard', 'remark'],
      ...times(count, (at) => [`user${at}`, HASH, 'Ann', `E${at}00`, `${at} `.padEnd(1000, 'x')]),
    ];
    await writeWorkbook(join(store.folder, 'users.xlsx'), [{ rows }]);
    return store;
  }

  /** As in a read-only container: no folder that SQLite would try takes a file. */
  function importWithoutTemporaryFolder(store) {
    const cwd = join(store.folder, 'cwd');
    mkdirSync(cwd);
    const script = `for folder in /tmp /var/tmp /usr/tmp "$PWD"; do
      [ ! -d $folder ] || { mount --rbind $folder $folder; mount -o remount,bind,ro $folder; }
    done; cd "$PWD"; exec "$@"`;
    const command = [process.execPath, CLI, 'import', 'users', join(store.folder, 'users.xlsx')];
    // The store may lie below one of those folders, so it gets a mount of its own first.
    const keep = `mount --bind ${store.dataFolder} ${store.dataFolder}`;
    const env = { ...store.env, FIELDKEY_DATA_DIR: store.dataFolder, TMPDIR: '' };
    const args = ['--mount', 'sh', '-ec', `${keep}; ${script}`, 'sh', ...command];
    return launch('unshare', args, { cwd, env }).finished;
  }

  const importWithLittleRoom = (store) =>
    store.launch('import users users.xlsx', { env: { TMPDIR: smallDisk('512k') } }).finished;

  test.each([
    ['no temporary folder', importWithoutTemporaryFolder],
    ['too small a one', importWithLittleRoom],
  ])('with %s stops before it writes', async (_name, run) => {
    const store = await storeWithWorkbook(6000);
    const { status, stderr } = await run(store);
    expect([status, stderr]).toEqual([1, expect.stringMatching(/temporary folder.*TMPDIR/)]);
    expect(await store.count('users', 'accounts')).toBe(0);
  });

  test('that is small needs none', async () => {
    const store = await storeWithWorkbook(20);
    expect(await importWithoutTemporaryFolder(store)).toMatchObject({ status: 0 });
    expect(await store.count('users', 'accounts')).toBe(20);
  });
});

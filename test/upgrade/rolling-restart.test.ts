import { execSync, spawnSync } from 'node:child_process';
import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { outcome } from '../support/http';
import { Mariadb } from '../support/mariadb';
import { ROOT } from '../support/process';
import { eventually, temporaryFolder } from '../support/resources';
import { Store } from '../support/store';
import { IDENTITY, PASSWORD } from '../support/user-service';

const RELEASE = 'db340a2';

// A shallow clone, or a copy without git, lacks the release's source.
const hasRelease = spawnSync('git', ['cat-file', '-e', RELEASE], { cwd: ROOT }).status === 0;

/** Built with today's dependencies, which have the same major versions. */
function buildRelease() {
  const cwd = temporaryFolder();
  execSync(`git -C '${ROOT}' archive ${RELEASE} | tar x`, { cwd });
  symlinkSync(join(ROOT, 'node_modules'), join(cwd, 'node_modules'));
  execSync('node_modules/.bin/tsc -p tsconfig.build.json --noCheck --declaration false', { cwd });
  return join(cwd, 'dist/src/main.js');
}

(hasRelease ? test : test.skip)(`a rolling restart from ${RELEASE} fails no request`, async () => {
  const { port } = await Mariadb.create();
  const env = { FIELDKEY_ERASURE_JOURNAL: temporaryFolder() };
  const store = await Store.create({ dialect: 'mysql', port, env });
  const old = Object.assign(new Store(), store, { main: buildRelease() });
  const token = await old.client('app');
  const serveOld = () => old.serve({ newProcess: true });
  const servers = [await serveOld(), await serveOld()];

  const kept = [];
  let [rounds, isDone] = [0, false];
  /** Each write goes to one instance, and is checked on the next. */
  async function round() {
    const [a, b] = [rounds, rounds + 1].map((at) => servers[at % servers.length].as(token));
    const [data, subject] = [`value ${rounds}`, `person/${rounds}`];
    const [value, erased] = [await a.encrypt(data), await a.encrypt(data, { subject })];
    expect(await b.ok('POST', '/shred', { subject })).toEqual({ shredded: 1 });
    expect(await a.decryptAll([value, erased])).toMatchObject([
      { data },
      { error: { code: 'key_destroyed' } },
    ]);
    const fields = { username: `user${rounds}`, password: PASSWORD, ...IDENTITY };
    const path = `/users/${(await a.ok('POST', '/users', fields)).id}`;
    await b.ok('PATCH', path, { name: 'Ann' });
    expect(await a.ok('POST', `${path}/reveal`, { reason: 'x' })).toMatchObject({ name: 'Ann' });
    await b.ok('DELETE', path);
    kept.push({ data, value, erased });
  }
  const traffic = (async () => {
    for (; !isDone; rounds++) await round();
  })();
  const someRounds = (until = rounds + 4) =>
    Promise.race([traffic, eventually(() => expect(rounds).toBeGreaterThan(until))]);
  /** As a load balancer does: add the new one, take the old one out, and let its requests end. */
  async function replaceOldest() {
    servers.push(await store.serve());
    await someRounds();
    const oldest = servers.shift();
    await someRounds();
    expect(oldest.logs().filter(({ level }) => level >= 50)).toEqual([]);
    await oldest.stop();
  }

  try {
    await someRounds();
    await replaceOldest();
    // A subject's shred on an old instance takes the keys of its sealed values too.
    const [before, after] = servers.map((server) => server.as(token));
    const sealed = await after.ok('POST', '/seal', { items: [{ data: 'x', subject: 'ann' }] });
    expect(await before.ok('POST', '/shred', { subject: 'ann' })).toEqual({ shredded: 1 });
    expect((await after.ok('POST', '/open', { items: sealed.results })).results).toMatchObject([
      { error: { code: 'key_destroyed' } },
    ]);
    expect(outcome(await before.post('/open', { items: [] }))).toBe('404 not_found');
    await replaceOldest();
  } finally {
    isDone = true;
    await traffic;
  }

  for (const { data, value, erased } of kept)
    expect(await servers[0].as(token).decryptAll([value, erased])).toMatchObject([
      { data },
      { error: { code: 'key_destroyed' } },
    ]);
  for (const check of ['audit verify', 'keys verify'])
    expect(await store.cli(check)).toMatchObject({ status: 0 });
  expect((await old.cli('client list', { newProcess: true })).stderr).toMatch(/newer release/);
});

import { ClosedSubjects } from '../../../src/cipher/erasure/restrictions/closed-subjects';
import { KeyStore } from '../../../src/cipher/keys/key-store';
import { DAY, SECOND } from '../../../src/common/base/time';
import { KeysDatabase } from '../../../src/common/database/database';
import { snapshot } from '../../app/backup/snapshot';
import { outcome } from '../../support/http';
import { times } from '../../support/resources';
import { idBytes } from '../../support/store';
import { Service } from './model/service';

const HELD = '409 subject_held';
const CLOSED = '409 subject_closed';
let service, store;

const ok = (path, body) => service.as().ok('POST', path, body);
const post = async (path, body, headers) => outcome(await service.as().post(path, body, headers));
const encrypt = (subject, more) => service.as().encrypt('x', { subject, ...more });
const seal = async (subject, category) =>
  (await ok('/seal', { items: [{ data: 'x', subject, category }] })).results[0];
const read = async (value) =>
  (await ok(value.sealed ? '/open' : '/decrypt/batch', { items: [value] })).results.map(
    ({ data, error }) => data ?? error.code,
  )[0];
const hold = async (subject, category) =>
  (await ok('/holds', { subject, category, reason: 'case 7' })).id;
const release = (id) => ok('/holds/release', { id, reason: 'settled' });
const pass = (ms) => ((service.skipped += ms), service.runTasks());
const isKept = async ({ cipherId }) =>
  (await store.count('keys', 'record_keys WHERE id = ? AND wrapped_key IS NOT NULL', [
    idBytes(cipherId),
  ])) === 1;

async function withWindow(work) {
  await store.json('namespace set app --undo-window 1d');
  await work().finally(() => store.json('namespace set app --undo-window 0'));
}

beforeAll(async () => {
  service = await Service.start();
  ({ store } = service);
});

describe('a legal hold', () => {
  test('refuses every shred of its keys, until the last release', async () => {
    const [held, free] = [await encrypt('ann'), await encrypt('bob')];
    const ids = [await hold('ann'), await hold('ann')];
    const later = await seal('ann');
    expect(await post('/shred', { subject: 'ann', close: true })).toBe(HELD);
    expect(await post('/shred', { subject: 'ann', category: 'default' })).toBe(HELD);
    const { body } = await service
      .as()
      .post('/shred', { cipherIds: [free.cipherId, held.cipherId] });
    expect(body).toMatchObject({ code: 'subject_held', field: 'cipherIds[1]' });
    expect(await ok('/subjects/erasable', { subjects: ['bob', 'ann'] })).toEqual({
      results: ['ok', 'subject_held'],
    });
    await encrypt('ann');
    expect([await read(held), await read(free), await read(later)]).toEqual(['x', 'x', 'x']);
    const refusals = await service.as().audit({ subject: 'ann', operation: 'shred' });
    expect(refusals.map(({ outcome }) => outcome)).toEqual(times(4, () => 'subject_held'));

    await release(ids[0]);
    expect(await post('/shred', { subject: 'ann' })).toBe(HELD);
    expect(await post('/holds/release', { id: ids[0], reason: 'again' })).toBe('404 not_found');
    await release(ids[1]);
    expect(await ok('/shred', { subject: 'ann' })).toEqual({ shredded: 3 });
  });

  test('on one category keeps only that', async () => {
    const [health, contact, single] = [
      await seal('cat', 'health'),
      await seal('cat', 'contact'),
      await encrypt('cat'),
    ];
    await hold('cat', 'health');
    expect(await post('/shred', { subject: 'cat' })).toBe(HELD);
    expect(await post('/shred', { subject: 'cat', category: 'contact' })).toBe('200');
    expect(await post('/shred', { cipherIds: [single.cipherId] })).toBe('200');
    expect([await read(health), await read(contact)]).toEqual(['x', 'key_destroyed']);
    await encrypt('dan');
    await hold('dan', 'health');
    expect(await ok('/shred', { subject: 'dan' })).toEqual({ shredded: 1 });
  });

  test('stops an expiry, and keeps an undo window open', () =>
    withWindow(async () => {
      const expiring = await encrypt('eve', { ttlSeconds: 60 });
      const [undone, erased] = [await encrypt('eve'), await encrypt('eve')];
      await post('/shred', { cipherIds: [undone.cipherId] }, { 'x-request-id': 'mistake' });
      await post('/shred', { cipherIds: [erased.cipherId] });
      const id = await hold('eve');
      await pass(2 * DAY);
      expect([await read(expiring), await read(erased), await isKept(erased)]).toEqual([
        'x',
        'key_destroyed',
        true,
      ]);
      expect((await ok('/subjects/keys', { subject: 'eve' })).items).toHaveLength(1);
      expect(await store.json('erasure undo --namespace app --request-id mistake')).toEqual({
        restored: 1,
      });

      await release(id);
      expect(await read(expiring)).toBe('key_destroyed');
      await pass(SECOND);
      expect([await isKept(expiring), await isKept(erased), await read(undone)]).toEqual([
        false,
        false,
        'x',
      ]);
    }));

  test('and a shred on another instance have one winner', async () => {
    const other = await store.serve({ only: 'cipher', scheduled: false });
    for (let round = 0; round < 12; round++) {
      const subject = `racer ${round}`;
      const value = await encrypt(subject);
      const body = round % 2 ? { subject } : { cipherIds: [value.cipherId] };
      const shredding = other.as(service.tokens.b).post('/shred', body);
      await hold(subject);
      const underHold = await read(value);
      expect([outcome(await shredding), await read(value)]).toEqual(
        underHold === 'x' ? [HELD, 'x'] : ['200', 'key_destroyed'],
      );
    }
    await other.stop();
  });

  test('has commands, pages, a scope of its own, and one namespace', async () => {
    const create = ['hold', 'create', '--namespace', 'law', '--reason', 'case\n8', '--subject'];
    const made = [await store.cli([...create, 'a']), await store.cli([...create, 'b'])];
    expect(made[0].stderr).toMatch(/no live key/);
    const [first, second] = made.map(({ stdout }) => stdout.trim());
    expect((await store.cli('hold list --namespace law')).stdout).toContain('"case\\n8"');
    expect(await post('/holds/release', { id: first, reason: 'not mine' })).toBe('404 not_found');

    const officer = service.server.as(await store.client('law', 'hold'));
    const page = await officer.ok('POST', '/holds/search', { limit: 1 });
    expect(page.items).toMatchObject([{ id: first, category: null, client: '(cli)' }]);
    expect(await officer.ok('POST', '/holds/search', { cursor: page.nextCursor })).toMatchObject({
      items: [{ id: second }],
      nextCursor: null,
    });
    await store.json(`hold release ${first} --namespace law --reason settled`);
    expect(await store.json('hold list --namespace law --subject a')).toEqual({ holds: [] });
    expect(outcome(await officer.post('/holds', { subject: 'a', reason: ' ' }))).toBe(
      '400 invalid_request',
    );
    const without = service.server.as(await store.client('no-hold'));
    expect(outcome(await without.post('/holds/search', {}))).toBe('403 forbidden');
    const unset = await store.cli([...create, 'c'], { env: { FIELDKEY_ERASURE_JOURNAL: '' } });
    expect(unset.stderr).toMatch(/set FIELDKEY_ERASURE_JOURNAL/);
  });
});

describe('a closed subject', () => {
  const writes = (subject) =>
    Promise.all([
      post('/encrypt', { data: 'x', subject }),
      post('/encrypt/batch', { items: [{ data: 'x' }, { data: 'x', subject }] }),
      post('/seal', { items: [{ data: 'x', subject }] }),
    ]);

  test('gets no value and no lease until it is reopened', async () => {
    await seal('fay');
    expect(await ok('/shred', { subject: 'fay', close: true })).toEqual({ shredded: 1 });
    expect(await writes('fay')).toEqual([CLOSED, CLOSED, CLOSED]);
    const leaser = service.server.as(await store.client('leaser', 'lease', '--namespace app'));
    expect(outcome(await leaser.post('/leases', { items: [{ subject: 'fay' }] }))).toBe(CLOSED);
    expect(await ok('/subjects/reopen', { subject: 'fay' })).toEqual({ reopened: true });
    expect(await ok('/subjects/reopen', { subject: 'fay' })).toEqual({ reopened: false });
    expect(await writes('fay')).toEqual(['200', '200', '200']);
    for (const body of [{ subject: 'fay', category: 'a' }, { cipherIds: [] }])
      expect(await post('/shred', { ...body, close: true })).toBe('400 invalid_request');
    expect(await post('/shred', { subject: 'nobody', strict: true, close: true })).toBe(
      '404 key_not_found',
    );
    expect(await writes('nobody')).toEqual(['200', '200', '200']);
  });

  test('keeps no key that was on its way to the store', async () => {
    const keys = service.get(KeyStore);
    const addFor = keys.addFor.bind(keys);
    jest.spyOn(keys, 'addFor').mockImplementationOnce(async (...values) => {
      await ok('/shred', { subject: 'gus', close: true });
      return addFor(...values);
    });
    expect(await post('/encrypt', { data: 'x', subject: 'gus' })).toBe(CLOSED);
    expect((await ok('/subjects/keys', { subject: 'gus' })).items).toEqual([]);
  });

  test('costs other namespaces no query, and is refused by an instance that has not heard of it', async () => {
    const token = await store.client('fresh');
    const other = await store.serve({ only: 'cipher', scheduled: false });
    const write = async () =>
      outcome(await other.as(token).post('/encrypt', { data: 'x', subject: 's' }));
    await write();
    const now = jest.spyOn(performance, 'now').mockReturnValue(performance.now());
    await other.app.get(ClosedSubjects).refresh();
    const query = jest.spyOn(other.app.get(KeysDatabase), 'query');
    expect(await write()).toBe('200');
    now.mockRestore();
    expect(query.mock.calls.filter(([sql]) => /restrictions/.test(sql))).toEqual([]);
    await service.server.as(token).ok('POST', '/shred', { subject: 's', close: true });
    expect(await write()).toBe(CLOSED);
    await other.stop();
  });
});

test('a batch answers each subject in order, and one undo reverses it', () =>
  withWindow(async () => {
    const subjects = times(300, (at) => `tenant/${at}`);
    const owners = [...subjects, ...times(600, () => subjects[1])];
    const values = await service.as().encryptAll(owners.map((subject) => ({ data: 'x', subject })));
    await hold(subjects[2]);
    const body = { subjects: [...subjects, 'unknown', subjects[0]], close: true };
    const { results } = (await service.as().post('/shred/batch', body, { 'x-request-id': 'bulk' }))
      .body;
    expect(results.map(({ shredded, error }) => shredded ?? error.code)).toEqual([
      ...[1, 601, 'subject_held'],
      ...times(297, () => 1),
      ...[0, 0],
    ]);
    const readable = async () =>
      (await service.as().decryptAll(values)).filter(({ data }) => data).length;
    expect(await readable()).toBe(1);
    const { stdout } = await store.cli('erasure undo --namespace app --request-id bulk');
    expect(stdout).toBe('Brought back 899 keys.\nReopened 300 subjects.\n');
    expect(await readable()).toBe(900);
    await encrypt('unknown');
    for (const bad of [[''], [7], ['\ud800'], ['x'.repeat(257)]])
      expect(await post('/shred/batch', { subjects: bad })).toBe('400 invalid_request');
    expect(await post('/shred/batch', { subjects: times(1001, String) })).toBe('413 too_large');
  }));

test('a restore loses no hold, release, closure or reopening', async () => {
  const released = await hold('released');
  await ok('/shred', { subject: 'reopened', close: true });
  const putBack = await snapshot(store, 'keys');
  await release(released);
  await ok('/subjects/reopen', { subject: 'reopened' });
  await hold('held', 'health');
  await ok('/shred', { subject: 'closed', close: true });
  const before = await ok('/holds/search', {});
  await service.server.stop();
  putBack();
  await service.serve();
  expect(await ok('/holds/search', {})).toEqual(before);
  expect(await post('/shred', { subject: 'held', category: 'health' })).toBe(HELD);
  expect(await post('/encrypt', { data: 'x', subject: 'closed' })).toBe(CLOSED);
  expect(await post('/encrypt', { data: 'x', subject: 'reopened' })).toBe('200');
});

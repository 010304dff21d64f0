import { eventually } from '../support/resources';
import {
  clockAt,
  expectCaughtUp,
  expectDestroyed,
  expectToOpen,
  frozenJson,
  releasedStore,
  RELEASES,
  restoredStore,
  storesOf,
} from './released';

// The first release had no undo window and no journal.
describe.each(storesOf(RELEASES.slice(1)))('erasures that %s made on %s', (release, database) => {
  const frozen = frozenJson(release, database);
  const waitingValues = frozen.waiting.flatMap(({ values }) => values);
  const listed = frozen.reports['erasure list'].waiting;

  /** The store at the moment when it was frozen, so that its undo windows are still open. */
  async function storeInItsTime(time = frozen.frozenAt) {
    const store = await releasedStore(release, database);
    Object.assign(store.env, clockAt(time));
    return store;
  }

  /** Undoes the waiting shreds one by one, by request id and by subject in turn. */
  async function expectToUndo(store, server) {
    const api = server.as(frozen.tokens.careful);
    await expectToOpen(api, frozen.undone);
    for (const [at, { requestId, subject, values }] of frozen.waiting.entries()) {
      await expectDestroyed(api, values);
      const flag = at % 3 === 0 ? `--request-id ${requestId}` : `--subject ${subject}`;
      const { restored } = await store.json(`erasure undo --namespace careful ${flag}`);
      expect([requestId, restored]).toEqual([requestId, values.length]);
      await expectToOpen(api, values);
    }
    await expectDestroyed(server.as(frozen.tokens.brief), [
      frozen.windowEnded,
      frozen.windowEnding,
    ]);
  }

  test('can be undone after a rotation, and stay undone over a restart', async () => {
    const store = await storeInItsTime();
    expect(await store.json('keys rotate')).toMatchObject({ damaged: [] });
    const server = await store.serve();
    await expectToUndo(store, server);
    await server.stop();
    const api = (await store.serve()).as(frozen.tokens.careful);
    await expectToOpen(api, [...waitingValues, ...frozen.undone]);
  });

  test('can be undone by client and time', async () => {
    const store = await storeInItsTime();
    const flags = `--client careful --since ${frozen.frozenAt.slice(0, 10)}`;
    const { restored } = await store.json(`erasure undo --namespace careful ${flags}`);
    expect(restored).toBe(waitingValues.length);
  });

  test('destroy a key whose window ends after the upgrade, and no other', async () => {
    const { destroyAt } = listed.find(({ requestId }) => requestId === 'ending');
    const store = await storeInItsTime(destroyAt);
    const api = (await store.serve()).as(frozen.tokens.brief);
    const { cipherId } = frozen.windowEnding.request;
    await eventually(async () =>
      expect(await api.audit({ cipherId, operation: 'erasure.destroy' })).toHaveLength(1),
    );
    const { waiting } = await store.json('erasure list');
    expect(waiting).toMatchObject(listed.filter(({ namespace }) => namespace === 'careful'));
    expect((await store.cli('erasure undo --namespace brief --request-id ending')).status).toBe(1);
  });

  test('reach a restored backup through the journal, and can still be undone', async () => {
    const env = { ...frozen.env, ...clockAt(frozen.frozenAt) };
    const { store } = await restoredStore(release, database, { env });
    const server = await store.serve();
    await expectCaughtUp(server, frozen);
    await expectToUndo(store, server);
    expect((await store.json('audit verify')).ok).toBe(true);
  });

  test('reach a restored backup through the audit export, with their windows', async () => {
    const options = { env: clockAt(frozen.frozenAt), auditExport: 'audit.jsonl' };
    const { store } = await restoredStore(release, database, options);
    const api = (await store.serve()).as(frozen.tokens.careful);
    await expectToOpen(api, frozen.undone);
    await expectDestroyed(api, waitingValues);
    const { waiting } = await store.json('erasure list --namespace careful');
    const windows = (list) =>
      list.map(({ requestId, keys, destroyAt }) => [requestId, keys, destroyAt]);
    expect(windows(waiting)).toEqual(
      windows(listed.filter(({ namespace }) => namespace === 'careful')),
    );
  });

  test('and those made after the upgrade reach a backup from before it', async () => {
    const store = await storeInItsTime();
    const server = await store.serve();
    await server.as(frozen.tokens.app).ok('POST', '/shred', { subject: 'customer/7' });
    const [first, second] = frozen.waiting;
    await store.json(`erasure undo --namespace careful --request-id ${first.requestId}`);
    await server.stop();

    const env = { ...store.env, FIELDKEY_ERASURE_JOURNAL: `${store.folder}/journal` };
    for (const side of ['KEYS', 'USERS']) delete env[`FIELDKEY_${side}_DB_URL`];
    const restored = await (await restoredStore(release, database, { env })).store.serve();
    const owned = frozen.values.filter(({ subject }) => subject === 'customer/7');
    await expectDestroyed(restored.as(frozen.tokens.app), [
      ...owned,
      ...frozen.destroyedAfterBackup,
    ]);
    await expectToOpen(restored.as(frozen.tokens.careful), [...first.values, ...frozen.undone]);
    await expectDestroyed(restored.as(frozen.tokens.careful), second.values);
  });
});

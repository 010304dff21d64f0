import { join } from 'node:path';
import { writeFileSync } from 'node:fs';
import { KeyTransitions } from '../../../src/cipher/erasure/key-transitions';
import { Sweeper } from '../../../src/cipher/erasure/sweeper';
import { DAY, MINUTE, SECOND } from '../../../src/common/base/time';
import { snapshot } from '../../app/backup/snapshot';
import { times, withCleanUp } from '../../support/resources';
import { idBytes } from '../../support/store';
import { Service } from './model/service';

const GONE = 'key_destroyed';

/** A test with a service of its own, and the few things that these tests do with it. */
function scenario(name, window, steps) {
  test(name, () =>
    withCleanUp(async () => {
      const service = await Service.start();
      const { store } = service;
      await store.json(`namespace set app --undo-window ${window}`);
      await steps({
        service,
        store,
        encrypt: (subject, more) => service.as().encrypt(subject, { subject, ...more }),
        shred: async (client, requestId, body) =>
          (await service.as(client).post('/shred', body, { 'x-request-id': requestId })).body,
        undo: (flags) => store.cli(`erasure undo --namespace app ${flags}`),
        waiting: async () => (await store.json('erasure list')).waiting,
        states: async (...sealed) =>
          (await service.as().decryptAll(sealed)).map(({ data, error }) => data ?? error.code),
        isKept: async ({ cipherId }) =>
          (await store.count('keys', 'record_keys WHERE id = ? AND wrapped_key IS NOT NULL', [
            idBytes(cipherId),
          ])) === 1,
        pass: (ms) => ((service.skipped += ms), service.runTasks()),
        restore: async (putBack) => {
          await service.server.stop();
          putBack();
          await service.serve();
        },
      });
    }),
  );
}

describe('two shreds of one key', () => {
  scenario('each stands until it is itself undone', '1d', async (t) => {
    const [shared, own] = [await t.encrypt('ann'), await t.encrypt('bob')];
    const putBack = await snapshot(t.store, 'keys');
    await t.shred('a', 'mistake', { cipherIds: [shared.cipherId, own.cipherId] });
    expect(await t.shred('b', 'erasure', { subject: 'ann' })).toEqual({ shredded: 0 });
    expect(await t.waiting()).toMatchObject([
      { client: 'a', requestId: 'mistake', keys: 2 },
      { client: 'b', requestId: 'erasure', keys: 1 },
    ]);
    const { erasure } = await t.service.as().ok('POST', '/subjects/record', { subject: 'ann' });
    expect(erasure).toMatchObject({ liveKeys: 0, waitingKeys: 1 });
    expect((await t.store.json('erasure status')).waitingKeys).toBe(2);

    const { status, stdout } = await t.undo('--request-id mistake');
    expect(status).toBe(0);
    expect(stdout).toMatch(/back 1 key\.\nStill erased: 1 key .* client b .* request erasure/);
    expect(await t.states(shared, own)).toEqual([GONE, 'bob']);
    await t.restore(putBack);
    expect(await t.states(shared, own)).toEqual([GONE, 'bob']);
    await t.undo('--request-id erasure');
    expect(await t.states(shared, own)).toEqual(['ann', 'bob']);
  });

  scenario('an export carries both, and the undo of one', '1d', async (t) => {
    const sealed = await t.encrypt('ann');
    const putBack = await snapshot(t.store, 'keys');
    await t.shred('a', 'mistake', { subject: 'ann' });
    await t.shred('b', 'erasure', { cipherIds: [sealed.cipherId] });
    await t.undo('--request-id mistake');
    const exported = join(t.store.folder, 'audit.jsonl');
    writeFileSync(exported, (await t.store.cli('audit export')).stdout);
    t.store.env.FIELDKEY_ERASURE_JOURNAL = '';
    await t.restore(putBack);
    await t.store.json(`audit replay ${exported}`);
    expect(await t.states(sealed)).toEqual([GONE]);
  });

  scenario('a subject with more keys than one transaction takes', '1d', async (t) => {
    const items = times(1000, () => ({ data: 'x', subject: 'ann' }));
    const sealed = await t.service.as().encryptAll(items);
    const cipherIds = sealed.slice(0, 500).map(({ cipherId }) => cipherId);
    await t.shred('a', 'ids', { cipherIds });
    expect(await t.shred('b', 'first', { subject: 'ann' })).toEqual({ shredded: 500 });
    await t.shred('b', 'second', { subject: 'ann' });
    expect((await t.waiting()).map(({ keys }) => keys)).toEqual([500, 1000, 1000]);
    for (const request of ['ids', 'first']) await t.undo(`--request-id ${request}`);
    expect(new Set(await t.states(...sealed))).toEqual(new Set([GONE]));
  });
});

describe('a shred that matched nothing', () => {
  for (const window of ['0', '1d'])
    scenario(`covers what was made before it, with a window of ${window}`, window, async (t) => {
      const old = await snapshot(t.store, 'keys');
      const sealed = [await t.encrypt('ann'), await t.encrypt('bob'), await t.encrypt('cat')];
      const newer = await snapshot(t.store, 'keys');
      await t.restore(old);
      expect(await t.shred('a', 'r', { subject: 'ann' })).toEqual({ shredded: 0 });
      expect(await t.shred('a', 'r', { cipherIds: [sealed[1].cipherId] })).toEqual({ shredded: 0 });
      const later = await t.encrypt('ann');
      const latest = await snapshot(t.store, 'keys');
      await t.restore(newer);
      expect(await t.states(...sealed)).toEqual([GONE, GONE, 'cat']);
      await t.restore(latest);
      await t.store.sql('keys', 'DELETE FROM journal_cursors');
      await t.restore(() => {});
      expect(await t.states(later)).toEqual(['ann']);
    });

  scenario("does not reach another namespace's key", '0', async (t) => {
    const stranger = await t.store.client('stranger');
    const old = await snapshot(t.store, 'keys');
    const sealed = await t.encrypt('ann');
    const newer = await snapshot(t.store, 'keys');
    await t.restore(old);
    await t.service.server.as(stranger).ok('POST', '/shred', { cipherIds: [sealed.cipherId] });
    await t.restore(newer);
    expect(await t.states(sealed)).toEqual(['ann']);
  });

  scenario('spares keys that a store made later, while its journal was unset', '0', async (t) => {
    const before = await t.encrypt('ann');
    const putBack = await snapshot(t.store, 'keys');
    await t.shred('a', 'r', { subject: 'ann' });
    const { FIELDKEY_ERASURE_JOURNAL } = t.store.env;
    t.store.env.FIELDKEY_ERASURE_JOURNAL = '';
    await t.restore(putBack);
    const after = await t.encrypt('ann');
    Object.assign(t.store.env, { FIELDKEY_ERASURE_JOURNAL });
    await t.restore(() => {});
    expect(await t.states(before, after)).toEqual([GONE, 'ann']);
  });
});

describe('a leap of the clock that is corrected', () => {
  for (const days of [-2, 30])
    for (const restarts of [false, true])
      scenario(`by ${days} days, restarts ${restarts}: keeps each deadline`, '1d', async (t) => {
        const leap = async (ms) => {
          t.service.leap = ms;
          if (restarts) await t.restore(() => {});
          await t.pass(SECOND);
        };
        const shredded = await t.encrypt('ann');
        await leap(days * DAY);
        const expiring = await t.encrypt('bob', { ttlSeconds: 86_400 });
        await t.shred('a', 'r', { subject: 'ann' });
        const due = t.service.now() + DAY;
        await leap(0);
        const [{ destroyAt }] = await t.waiting();
        expect(Math.abs(Date.parse(destroyAt) - due)).toBeLessThan(MINUTE);
        const today = new Date(due - DAY - MINUTE).toISOString().slice(0, 10);
        const files = await t.store.sql('keys', 'SELECT file FROM journal_cursors');
        expect(files.filter(({ file }) => file < today)).toEqual([]);
        await t.pass(DAY - 2 * MINUTE);
        expect([await t.isKept(shredded), await t.states(expiring)]).toEqual([true, ['bob']]);
        await t.pass(4 * MINUTE);
        expect([await t.isKept(shredded), await t.isKept(expiring)]).toEqual([false, false]);
      });

  scenario(
    'is told from a downtime, which is believed 65 minutes after the start',
    '0',
    async (t) => {
      const sealed = await t.encrypt('ann', { ttlSeconds: 7200 });
      await t.restore(() => (t.service.skipped += DAY));
      await t.pass(64 * MINUTE);
      expect(await t.isKept(sealed)).toBe(true);
      await t.pass(2 * MINUTE);
      expect(await t.isKept(sealed)).toBe(false);
    },
  );

  scenario('shows in the list before any server has noticed', '1d', async (t) => {
    await t.encrypt('ann');
    t.service.leap = 30 * DAY;
    await t.shred('a', 'r', { subject: 'ann' });
    t.service.leap = 0;
    const [{ destroyAt }] = await t.waiting();
    expect(Math.abs(Date.parse(destroyAt) - t.service.now() - DAY)).toBeLessThan(MINUTE);
  });

  scenario('withdraws a finalization that would vouch for later erasures', '0', async (t) => {
    t.service.leap = 30 * DAY;
    t.service.addRootKey();
    await t.store.json('erasure finalize');
    t.service.leap = 0;
    await t.pass(SECOND);
    expect((await t.store.json('erasure status')).finalBefore).toBeNull();
  });
});

describe('an undo near the end of its window', () => {
  /** Calls `between` after the undo's first transaction, and before its second. */
  function interrupt(between) {
    const { apply } = KeyTransitions.prototype;
    let pages = 0;
    const spy = jest.spyOn(KeyTransitions.prototype, 'apply');
    spy.mockImplementation(function (manager, steps, ...rest) {
      if (steps[0]?.kind === 'undo' && ++pages === 2) between();
      return apply.call(this, manager, steps, ...rest);
    });
    return spy;
  }

  scenario('brings all back if it began in time, even in a second run', '1m', async (t) => {
    const items = times(1000, () => ({ data: 'x', subject: 'ann' }));
    const sealed = await t.service.as().encryptAll(items);
    await t.shred('a', 'r', { subject: 'ann' });
    const spy = interrupt(() => {
      throw new Error('Killed');
    });
    expect((await t.undo('--request-id r')).status).toBe(1);
    spy.mockRestore();
    await t.pass(2 * MINUTE);
    expect((await t.undo('--request-id r')).status).toBe(0);
    expect(new Set(await t.states(...sealed))).toEqual(new Set(['x']));
  });

  scenario('delays the end by ten minutes at most if it is abandoned', '1m', async (t) => {
    await t.service.as().encryptAll(times(1000, () => ({ data: 'x', subject: 'ann' })));
    await t.shred('a', 'r', { subject: 'ann' });
    const spy = interrupt(() => {
      throw new Error('Killed');
    });
    await t.undo('--request-id r');
    spy.mockRestore();
    await t.pass(11 * MINUTE);
    expect(await t.waiting()).toEqual([]);
  });

  scenario('is not too late for an earlier use of its request id', '1h', async (t) => {
    await t.encrypt('ann');
    const putBack = await snapshot(t.store, 'keys');
    await t.shred('a', 'reused', { subject: 'ann' });
    await t.pass(61 * MINUTE);
    await t.restore(putBack);
    await t.encrypt('bob');
    t.service.skipped += 66 * MINUTE;
    await t.service.server.runTasks('watch the clock');
    await t.shred('a', 'reused', { subject: 'bob' });
    expect(await t.undo('--request-id reused')).toMatchObject({ status: 0 });
  });

  for (const isSwept of [false, true])
    scenario(`counts the keys that it is too late for, swept ${isSwept}`, '1h', async (t) => {
      const sealed = [await t.encrypt('ann'), await t.encrypt('ann'), await t.encrypt('ann')];
      const ids = sealed.map(({ cipherId }) => cipherId);
      await t.shred('a', 'early', { cipherIds: ids.slice(0, 2) });
      await t.pass(58 * MINUTE);
      await t.shred('a', 'late', { cipherIds: ids.slice(2) });
      t.service.skipped += 3 * MINUTE;
      if (isSwept) await t.service.runTasks();
      expect(await t.undo('--client a --since 2020-01-01T00:00Z')).toMatchObject({
        status: 1,
        stdout: 'Brought back 1 key.\n',
        stderr: expect.stringContaining('too late for 2 keys'),
      });
      expect(await t.states(...sealed)).toEqual([GONE, GONE, 'ann']);
      expect((await t.undo('--request-id early')).stderr).toMatch(/too late for 2 keys/);
      await t.pass(31 * DAY);
      await t.service.get(Sweeper).forgetEndedShreds();
      expect(await t.store.count('keys', 'ended_shreds')).toBe(0);
    });
});

import { outcome } from '../support/http';
import { eventually } from '../support/resources';
import { idBytes, TRAIL_TABLE } from '../support/store';
import { ARRANGEMENTS, IDENTITY, PASSWORD, startUserService } from '../support/user-service';

const UNAVAILABLE = '503 unavailable';
const CHANGED = { name: '林小雨', idcard: '5678' };

describe.each(ARRANGEMENTS)('as %s', (arrangement) => {
  let store, api, register, userSide;

  beforeAll(
    async () =>
      ({ store, api, register, userSide } = await startUserService(arrangement, {
        inProcess: false,
      })),
  );

  /** The outcome of `request` while the database refuses one step. */
  async function failing(step, request) {
    const allow = await store.refuse(...step.split(' '));
    try {
      return outcome(await request());
    } finally {
      await allow();
    }
  }

  const liveKeysOf = (row) =>
    store.count('keys', 'record_keys WHERE id IN (?, ?) AND wrapped_key IS NOT NULL', [
      idBytes(row.name_cipher_id),
      idBytes(row.idcard_cipher_id),
    ]);

  const expectFinished = (row) =>
    eventually(async () => {
      expect(await liveKeysOf(row)).toBe(0);
      expect(await store.count('users', 'pending_shreds')).toBe(0);
    });

  test.each([
    `keys INSERT ${TRAIL_TABLE}`,
    'keys INSERT record_keys',
    'users INSERT accounts',
    'users INSERT identities',
  ])('a create that fails at "%s" leaves no user', async (username) => {
    const create = () => api.post('/users', { username, password: PASSWORD, ...IDENTITY });
    expect(await failing(username, create)).toBe(UNAVAILABLE);
    expect((await (await register({ username })).reveal()).body).toEqual(IDENTITY);
  });

  test.each([
    `keys INSERT ${TRAIL_TABLE}`,
    'keys INSERT record_keys',
    'users UPDATE identities',
    'users INSERT pending_shreds',
  ])('a change that fails at "%s" leaves the old record whole', async (step) => {
    const user = await register();
    expect(await failing(step, () => api.patch(user.path, CHANGED))).toBe(UNAVAILABLE);
    expect((await user.reveal()).body).toEqual(IDENTITY);
  });

  test.each(['keys UPDATE record_keys', 'users DELETE pending_shreds'])(
    'a change that fails at "%s" holds, and its old keys go later',
    async (step) => {
      const user = await register();
      const before = await user.row();
      expect(await failing(step, () => api.patch(user.path, CHANGED))).toBe('200');
      await expectFinished(before);
      expect((await user.reveal()).body).toEqual(CHANGED);
    },
  );

  test.each(['users DELETE identities', 'users DELETE accounts', 'users INSERT pending_shreds'])(
    'a delete that fails at "%s" leaves the record whole',
    async (step) => {
      const user = await register();
      expect(await failing(step, () => api.delete(user.path))).toBe(UNAVAILABLE);
      expect((await user.reveal()).body).toEqual(IDENTITY);
    },
  );

  test.each([
    'keys UPDATE record_keys',
    `keys INSERT ${TRAIL_TABLE}`,
    'users DELETE pending_shreds',
  ])('a delete that fails at "%s" is not acknowledged, and finishes by itself', async (step) => {
    const user = await register();
    const before = await user.row();
    const deleteTwice = () => api.delete(user.path).then(() => api.delete(user.path));
    expect(await failing(step, deleteTwice)).toBe(UNAVAILABLE);
    expect(outcome(await api.get(user.path))).toBe('404 not_found');
    await expectFinished(before);
  });

  test('a delete cut short by a crash is finished by another instance', async () => {
    const [user, doomed] = [await register(), await store.serve(userSide)];
    const before = await user.row();
    await failing('keys UPDATE record_keys', async () => {
      const answer = await doomed.as(api.token).delete(user.path);
      await doomed.kill();
      expect(await liveKeysOf(before)).toBe(2);
      return answer;
    });
    await expectFinished(before);
  });

  test('no reveal leaves unrecorded, and an outage costs no tries', async () => {
    const user = await register({ queryPassword: 'private' });
    const reveal = () => user.reveal({ queryPassword: 'private' });
    for (let count = 0; count < 6; count++)
      expect(await failing(`keys INSERT ${TRAIL_TABLE}`, reveal)).toBe(UNAVAILABLE);
    expect((await reveal()).body).toEqual(IDENTITY);
  });
});

import { outcome } from '../support/http';
import { eventually } from '../support/resources';
import { idBytes } from '../support/store';
import { ARRANGEMENTS, IDENTITY, startUserService } from '../support/user-service';

describe.each(ARRANGEMENTS)('as %s', (arrangement) => {
  test('a held user is not deleted, and their replaced keys wait for the release', async () => {
    const { store, api, cipher, register } = await startUserService(arrangement);
    const [user, other] = [await register(), await register()];
    const first = idBytes((await user.row()).name_cipher_id);
    const isKept = async () =>
      (await store.count('keys', 'record_keys WHERE id = ? AND destroyed_at IS NULL', [first])) > 0;
    const { id } = await store.json(
      `hold create --namespace users --subject ${user.id} --reason x`,
    );
    expect(outcome(await api.delete(user.path))).toBe('409 subject_held');
    expect((await user.reveal()).body).toEqual(IDENTITY);
    expect(outcome(await api.patch(user.path, { name: 'New' }))).toBe('200');
    expect(await isKept()).toBe(true);
    expect(outcome(await api.delete(other.path))).toBe('204');

    await store.json(`hold release ${id} --namespace users --reason x`);
    await eventually(async () => expect(await isKept()).toBe(false));
    if (arrangement === 'one process')
      return expect(outcome(await api.delete(user.path))).toBe('204');

    await store.json(`hold create --namespace users --subject ${user.id} --reason x`);
    const self = await user.login();
    expect(outcome(await self.delete(user.path))).toBe('409 subject_held');
    await cipher.stop();
    expect(outcome(await self.delete(user.path))).toBe('503 unavailable');
    expect(await user.row()).toBeDefined();
  });
});

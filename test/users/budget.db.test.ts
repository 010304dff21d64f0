import { outcome } from '../support/http';
import { CIPHER_SCOPES } from '../support/store';
import { ARRANGEMENTS, IDENTITY, PASSWORD, startUserService } from '../support/user-service';

const SPENT = '429 rate_limited';

describe.each(ARRANGEMENTS)('as %s', (arrangement) => {
  let store, cipher, server, admin, register, user, service;

  beforeAll(async () => {
    ({ store, cipher, server, admin, register } = await startUserService(arrangement, {
      env: {
        FIELDKEY_ADMIN_READS_PER_HOUR: '3',
      },
    }));
    user = await register();
    const scopes = `${CIPHER_SCOPES},users:read`;
    service = cipher.as(
      await store.client('other-service', scopes, '--namespace users --reads-per-hour 2'),
    );
  });

  const reveal = async (caller) =>
    outcome(await caller.post(`${user.path}/reveal`, { reason: 'a test' }));
  const lookup = async (caller, idcard = IDENTITY.idcard) =>
    outcome(await caller.post('/users/lookup', { idcard }));
  const index = async (caller) =>
    outcome(await caller.post('/blind-index', { index: 'i', values: ['x'] }));
  const alarms = async (target) =>
    (await service.audit({ limit: 1000 })).filter(
      (entry) => entry.outcome === 'rate_limited' && entry.target === target,
    );

  test("a client's reveals, lookups and cipher reads share one budget", async () => {
    const token = await store.client(
      'support',
      'index,users:read,users:reveal',
      '--reads-per-hour 4',
    );
    const [support, direct] = [server.as(token), cipher.as(token)];
    expect([
      await reveal(support),
      await lookup(support),
      await lookup(support, 'MISS'),
      await index(direct),
    ]).toEqual(['200', '200', '200', '200']);
    expect([await lookup(support), await reveal(support), await index(direct)]).toEqual([
      SPENT,
      SPENT,
      SPENT,
    ]);
    expect(outcome(await support.get(user.path))).toBe('200');
    expect(await alarms('client:support')).toMatchObject([
      { operation: 'user.lookup', actor: 'client:support' },
    ]);
    expect(Object.keys(await service.ok('POST', '/whoami', { token }))).not.toContain(
      'readsPerHour',
    );
  });

  test('each admin has a budget, which resets count against, and a user has none', async () => {
    const reset = async () =>
      outcome(await admin.put(`${user.path}/password`, { newPassword: PASSWORD }));
    expect([await reveal(admin), await lookup(admin), await reset()]).toEqual([
      '200',
      '200',
      '204',
    ]);
    expect([await reveal(admin), await lookup(admin), await reset()]).toEqual([
      SPENT,
      SPENT,
      SPENT,
    ]);
    expect(await alarms('user:root')).toHaveLength(1);
    const deputy = await register();
    await store.sql('users', "UPDATE accounts SET role = 'admin' WHERE id = ?", [deputy.id]);
    expect(await reveal(await deputy.login())).toBe('200');
    const self = await user.login();
    for (let count = 0; count < 5; count++) expect(await reveal(self)).toBe('200');
  });

  test("a user service can neither refill its own budget nor drain a stranger's", async () => {
    const draw = (holder, more) =>
      service.post('/budgets/draw', {
        holder,
        readsPerHour: 2,
        reads: 0,
        unused: 0,
        hourStartedAt: 0,
        operation: 'user.lookup',
        ...more,
      });
    expect([await index(service), await index(service)]).toEqual(['200', '200']);
    const { hourStartedAt } = (await draw('client:other-service')).body;
    await draw('client:other-service', { hourStartedAt, unused: 2 });
    expect(await index(service)).toBe(SPENT);
    await cipher.as(await store.client('billing', 'decrypt')).ok('GET', '/whoami');
    expect(outcome(await draw('client:billing', { reads: 2 }))).toBe('403 forbidden');
  });
});

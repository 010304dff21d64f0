import { outcome } from '../support/http';
import { eventually, times } from '../support/resources';
import { TRAIL_TABLE } from '../support/store';
import { ARRANGEMENTS, IDENTITY, PASSWORD, startUserService } from '../support/user-service';

const brief = ({ operation, actor, outcome }) => `${operation} ${actor} ${outcome}`;

describe.each(ARRANGEMENTS)('as %s', (arrangement) => {
  let store, cipher, server, userSide, api, admin, command, login, tryLogin, register, auditor;

  beforeAll(async () => {
    const service = await startUserService(arrangement, { inProcess: false });
    ({ store, cipher, server, userSide, api, admin, command, login, tryLogin, register } = service);
    auditor = cipher.as(await store.client('auditor', 'audit', '--namespace users'));
  });

  /** What the user service reported, oldest first. */
  const events = async (query) =>
    (await auditor.audit({ limit: 1000, ...query }))
      .filter(({ operation }) => operation.startsWith('user.'))
      .reverse();
  const story = async ({ id }) => (await events({ subject: id })).map(brief);
  const eventsOf = async ({ headers }) =>
    (await events()).filter(({ requestId }) => requestId === headers['x-request-id']);
  const accessLog = async ({ path }) =>
    (await admin.ok('GET', `${path}/access-log`)).items.reverse().map(brief);

  test("a record's whole life is on record, with actor and user", async () => {
    const user = await register({ username: 'ann' });
    await admin.ok('GET', user.path);
    await api.ok('PATCH', user.path, { name: 'Both', idcard: 'BOTH-1' });
    let self = await user.login();
    await self.ok('PATCH', '/users/me', { name: 'One' });
    await self.ok('POST', '/auth/logout');
    self = await user.login();
    const protect = { password: PASSWORD, newQueryPassword: 'private' };
    await self.ok('PUT', '/users/me/query-password', protect);
    await self.ok('PUT', '/users/me/query-password', { ...protect, ...IDENTITY });
    await self.ok('PUT', '/users/me/password', {
      currentPassword: PASSWORD,
      newPassword: PASSWORD,
    });
    const entries = await story(user);
    expect(entries.splice(-3, 2).sort()).toEqual([
      'user.query-password-change user:ann ok',
      'user.update user:ann ok',
    ]);
    expect(entries).toEqual([
      'user.create client:app ok',
      'user.read user:root ok',
      'user.update client:app ok',
      'user.login user:ann ok',
      'user.unlock user:ann ok',
      'user.update user:ann ok',
      'user.logout user:ann ok',
      'user.login user:ann ok',
      'user.unlock user:ann ok',
      'user.query-password-change user:ann ok',
      'user.password-change user:ann ok',
    ]);
    for (const { target } of await events({ subject: user.id })) expect(target).toBe(user.id);
    expect(await accessLog(user)).toContain('user.update client:app ok');
  });

  test('a lookup enters the access log of each user it finds, and a miss the trail', async () => {
    const twins = [await register({ idcard: 'TWIN-1' }), await register({ idcard: 'TWIN-1' })];
    await api.ok('POST', '/users/lookup', { idcard: 'TWIN-1' });
    for (const twin of twins) expect(await accessLog(twin)).toEqual(['user.lookup client:app ok']);
    const miss = await admin.post('/users/lookup', { idcard: 'NOBODY-1' });
    expect((await eventsOf(miss)).map(brief)).toEqual(['user.lookup user:root not_found']);
  });

  test('a listing is on record, and what was searched for is not', async () => {
    for (const answer of [
      await api.get('/users?prefix=an'),
      await api.post('/users/search', { prefix: 'an' }),
    ])
      expect(await eventsOf(answer)).toMatchObject([
        { operation: 'user.list', actor: 'client:app', reason: '1 listed' },
      ]);
    await api.ok('POST', '/users/search', { prefix: 'SOUGHT-1' });
    await api.ok('POST', '/users/lookup', { idcard: 'SOUGHT-1' });
    expect(JSON.stringify(await auditor.audit())).not.toMatch(/sought/i);
  });

  test('every route records a refusal once, under the user concerned', async () => {
    const [user, nosy] = [await register(), await register({ username: 'nosy' })];
    const session = await nosy.login();
    for (const [route, operation, target = user.id] of [
      ['POST /users', 'user.create', null],
      ['GET /users', 'user.list', null],
      ['POST /users/search', 'user.list', null],
      ['POST /users/lookup', 'user.lookup', null],
      ['GET /users/:id', 'user.read'],
      ['POST /users/:id/reveal', 'user.reveal'],
      ['GET /users/:id/access-log', 'user.access-log'],
      ['PATCH /users/:id', 'user.update'],
      ['PUT /users/:id/password', 'user.password-reset'],
      ['PUT /users/:id/query-password', 'user.query-password-change'],
      ['DELETE /users/:id', 'user.delete'],
    ]) {
      const answer = await session.call(...route.replace(':id', user.id).split(' '));
      expect(await eventsOf(answer)).toMatchObject([
        { operation, target, actor: 'user:nosy', outcome: 'forbidden' },
      ]);
    }
    const guess = await session.put('/users/me/password', {
      currentPassword: 'a guess',
      newPassword: PASSWORD,
    });
    expect((await eventsOf(guess)).map(brief)).toEqual([
      'user.password-change user:nosy forbidden',
    ]);
  });

  test('a change and its entry commit together or not at all', async () => {
    const user = await register();
    for (const step of ['UPDATE identities', 'INSERT pending_events']) {
      const allow = await store.refuse('users', ...step.split(' '));
      const answer = await api.patch(user.path, { name: 'New', idcard: 'NEW-1' });
      await allow();
      expect(outcome(answer)).toBe('503 unavailable');
    }
    expect(await story(user)).toEqual(['user.create client:app ok']);
    expect((await user.reveal()).body).toEqual(IDENTITY);
  });

  test('lockouts are on record, and further guesses add nothing', async () => {
    const user = await register({ queryPassword: 'private' });
    for (let count = 0; count < 5; count++) await user.reveal({ queryPassword: 'a guess' });
    await Promise.all(times(30, () => tryLogin(user.username, 'a guess')));
    const logins = { subject: user.id, operation: 'user.login' };
    await eventually(async () => {
      expect((await events(logins)).map(brief)).toEqual(
        times(5, () => 'user.login null unauthenticated'),
      );
      expect(await events({ subject: user.id, operation: 'user.lockout' })).toMatchObject([
        { actor: 'client:app', reason: 'wrong query password' },
        { actor: null, reason: 'wrong password' },
      ]);
    });
  });

  test('an admin cannot reset an admin, and the command line can', async () => {
    const deputy = await register({ username: 'deputy' });
    await command('admin create deputy --promote');
    const before = await deputy.login();
    const reset = await admin.put(`${deputy.path}/password`, { newPassword: 'taken over' });
    expect([outcome(reset), outcome(await tryLogin('deputy', 'taken over'))]).toEqual([
      '403 forbidden',
      '401 unauthenticated',
    ]);
    await command('admin reset deputy --password-stdin', { input: 'a new password\n' });
    expect(outcome(await before.get('/users'))).toBe('401 unauthenticated');
    expect(outcome(await (await login('deputy', 'a new password')).get('/users'))).toBe('200');
    expect(await accessLog(deputy)).toEqual([
      'user.password-reset user:root forbidden',
      expect.stringMatching(/^user.password-reset os:.* ok$/),
    ]);
    await expect(command('admin reset ann --password-stdin', { input: PASSWORD })).rejects.toThrow(
      /no admin has this username/,
    );
  });

  test('admins can list the admins, on record', async () => {
    const { items } = await admin.ok('GET', '/admins');
    expect(items).toEqual(
      ['deputy', 'root'].map((username) => ({ id: expect.any(String), username })),
    );
    await api.get('/admins');
    expect(await auditor.audit({ operation: 'admin.list' })).toMatchObject([
      { actor: 'client:app', outcome: 'forbidden', target: null },
      { actor: 'user:root', outcome: 'ok' },
    ]);
  });

  test('a password that an admin set names that admin until it is changed', async () => {
    const user = await register({ username: 'bea' });
    await admin.ok('PUT', `${user.path}/password`, { newPassword: PASSWORD });
    await (await user.login()).ok('POST', '/users/me/reveal', {});
    await command('admin create bea --promote');
    const promoted = await user.login();
    const newPassword = 'only bea knows';
    await promoted.ok('PUT', '/users/me/password', { currentPassword: PASSWORD, newPassword });
    await (await login('bea', newPassword)).ok('POST', '/users/me/reveal', {});
    expect(await accessLog(user)).toEqual([
      'user.password-reset user:root ok',
      'user.reveal user:bea (password set by user:root) ok',
      'user.password-change user:bea (password set by user:root) ok',
      'user.reveal user:bea ok',
    ]);
  });

  test('the longest names still fit, and an erasure forgets the reset', async () => {
    const [user, boss] = [
      await register({ username: '𠮷'.repeat(64) }),
      await register({ username: '田'.repeat(64) }),
    ];
    await store.sql('users', "UPDATE accounts SET role = 'admin' WHERE id = ?", [boss.id]);
    await (await boss.login()).ok('PUT', `${user.path}/password`, { newPassword: PASSWORD });
    await (await user.login()).ok('POST', '/users/me/reveal', {});
    expect((await accessLog(user)).at(-1)).toMatch(/user:𠮷+ \(password set by user:田{64}\) ok$/u);
    await api.ok('DELETE', user.path);
    expect(await store.count('users', 'password_resets WHERE user_id = ?', [user.id])).toBe(0);
  });

  test('while the trail is away, logins and masked reads go on, and arrive later, once', async () => {
    const user = await register({ username: 'cid' });
    const second = await store.serve(userSide);
    const allow = await store.refuse('keys', 'INSERT', TRAIL_TABLE);
    const start = new Date().toISOString();
    const self = await user.login();
    for (let count = 0; count < 20; count++) await self.ok('GET', '/users/me');
    const allowNone = await store.refuse('users', 'INSERT', 'pending_events');
    expect(outcome(await self.get('/users/me'))).toBe('503 unavailable');
    await allowNone();
    const end = new Date().toISOString();
    await allow();
    await eventually(async () => expect(await store.count('users', 'pending_events')).toBe(0));
    await second.stop();
    const [, ...late] = await events({ subject: user.id });
    expect(late.map(brief).sort()).toEqual([
      'user.login user:cid ok',
      ...times(20, () => 'user.read user:cid ok'),
    ]);
    for (const { reason } of late) {
      const time = reason.replace('happened at ', '');
      expect([start, time, end]).toEqual([start, time, end].sort());
    }
  });

  if (arrangement === 'two services')
    test('a cipher service that hangs holds up no login, and gets each entry once', async () => {
      const user = await register({ username: 'dan' });
      cipher.child.kill('SIGSTOP');
      try {
        await (await user.login()).ok('GET', '/users/me');
        expect(
          await store.count('users', 'pending_events WHERE user_ids = ? AND operation <> ?', [
            user.id,
            'user.create',
          ]),
        ).toBe(2);
      } finally {
        cipher.child.kill('SIGCONT');
      }
      await eventually(async () => expect(await store.count('users', 'pending_events')).toBe(0));
      expect((await story(user)).sort()).toEqual([
        'user.create client:app ok',
        'user.login user:dan ok',
        'user.read user:dan ok',
      ]);
    });

  test('strangers add nothing for unknown names and tokens, and little for known names', async () => {
    const users = await Promise.all(times(30, () => register()));
    const from = new Date(Date.now() + 1).toISOString();
    await Promise.all(times(30, (index) => tryLogin(`stranger${index % 3}`)));
    await Promise.all(times(30, (index) => server.as(`fk_${index}`).get('/users')));
    await Promise.all(times(30, () => server.as().post('/auth/login', {})));
    expect(await auditor.audit({ from })).toEqual([]);
    for (let round = 0; round < 4; round++)
      await Promise.all(users.map(({ username }) => tryLogin(username, 'a guess')));
    await eventually(async () => {
      const dropped = server.logs().filter(({ msg }) => /too many failed logins/.test(msg));
      expect(dropped.length).toBeGreaterThan(0);
      expect((await events({ from })).length + dropped.length).toBe(120);
    });
  });
});

import { outcome } from '../support/http';
import { InProcessStore } from '../support/in-process';
import { eventually } from '../support/resources';
import { IDENTITY, PASSWORD, startUserService } from '../support/user-service';
import {
  inspectState,
  MARKUP,
  page,
  PHONE,
  press,
  requested,
  see,
  shownText,
  submit,
  visit,
} from './browser';

let service;

beforeAll(async () => {
  service = await startUserService('one process');
  for (const [username, name, idcard, queryPassword] of [
    ['zhuye', ...Object.values(IDENTITY)],
    ['xiaoyu', '林小雨', '11010519491231002X'],
    ['ayi', '阿依·买买提', '440524188001010014', 'private'],
    ['zoe', "Zoë O'Neill", '932682198501010017'],
  ])
    await service.register({ username, name, idcard, queryPassword });
});

const open = (options = {}, url = `${service.server.url}/console`) => visit(url, options);

async function openAs(username, options?) {
  await open(options);
  await submit({ username, password: PASSWORD });
}

test('with no admin, it shows the command that makes one, under a strict policy', async () => {
  const fresh = await (await InProcessStore.create()).serve();
  const response = await open({}, `${fresh.url}/console`);
  expect(response.headers()['content-security-policy']).toMatch(/^default-src 'none'(?!.*unsafe)/);
  await see('fieldkey admin create USERNAME');
  await inspectState('no-admin');
});

test('an admin finds, reveals and sees it masked again, by keyboard alone', async () => {
  await open();
  const type = async (...steps) => {
    for (const step of steps)
      await (/^(Tab|Enter)$/.test(step) ? page.keyboard.press(step) : page.keyboard.type(step));
  };
  await type('root', 'Tab', PASSWORD, 'Enter');
  await see('xiaoyu');
  await inspectState('users');
  await type('z');
  await page.getByText('xiaoyu').waitFor({ state: 'detached' });
  await type('Tab', 'Enter');
  await see('Nobody has read this record.');
  await inspectState('masked');
  await type('Tab', 'Ticket 4821: caller asked to confirm the number on file', 'Enter');
  await see(IDENTITY.idcard);
  await see(/Ticket 4821/);
  await inspectState('revealed');

  await page.clock.fastForward(30_000);
  await page.getByText(IDENTITY.idcard).waitFor({ state: 'detached' });
  expect(await page.content()).not.toContain(IDENTITY.name);
  expect(await page.context().storageState({ indexedDB: true })).toEqual({
    cookies: [],
    origins: [],
  });
  expect(await page.evaluate('sessionStorage.length')).toBe(0);
  expect([page.url(), ...requested].filter((url) => /eyJ|Ticket|horse/.test(url))).toEqual([]);
});

test('a full ID number finds its user and enters no URL', async () => {
  await openAs('root');
  await see('zoe');
  await page.locator('[name=search]').pressSequentially('11010519491231002x');
  await page.getByText('zoe', { exact: true }).waitFor({ state: 'detached' });
  await see('xiaoyu');
  await submit({ search: '440524188001010014' });
  await see(/No user matches/);
  await inspectState('no-match');
  expect(requested.filter((url) => /110105|440524/.test(url))).toEqual([]);
});

test('the access log shows lookups, changes and a password set by an admin, in both languages', async () => {
  const user = await service.register({ username: 'watched', idcard: 'WATCHED-1' });
  await service.api.ok('POST', '/users/lookup', { idcard: 'WATCHED-1' });
  await service.api.ok('PATCH', user.path, IDENTITY);
  await service.admin.ok('PUT', `${user.path}/password`, { newPassword: 'from the admin' });
  const change = { currentPassword: 'from the admin', newPassword: PASSWORD };
  const own = await service.login('watched', 'from the admin');
  await own.ok('PUT', '/users/me/password', change);
  await openAs('watched');
  for (const words of [/^Found by ID number/, /^Change of name/, /^Password change ·/])
    await see(words);
  await see('With a password set by the admin root');
  await see('API client app');
  await see('User watched');
  await inspectState('access-log');
  await press('中文');
  for (const words of [/^按证件号查到/, /^修改姓名或证件号/, /^修改密码 ·/]) await see(words);
  await see('使用了管理员 root 设置的密码');
});

test('at phone width and in Chinese, a protected record needs its query password, and locks', async () => {
  await openAs('root', { ...PHONE, locale: 'zh-CN' });
  await see('ayi');
  await inspectState('phone-users');
  await press(/^ayi/);
  await submit({ reason: '客服核实身份', queryPassword: 'private' });
  await see('阿依·买买提');
  await inspectState('phone-revealed');
  await press('立即隐藏');
  for (let guess = 0; guess < 5; guess++) {
    await submit({ reason: '再次核实', queryPassword: `guess ${guess}` });
    await see('查询密码错误。');
  }
  await page.keyboard.press('Enter');
  await see(/错误次数过多/);
  await see('已锁定');
  await inspectState('phone-locked');
  await press('English');
  await see('Users');
  expect(await page.getAttribute('html', 'lang')).toBe('en');
});

test('markup stays text, and erasing needs the username typed', async () => {
  const user = await service.register({ username: MARKUP, name: MARKUP });
  await openAs('root');
  await press(MARKUP);
  await submit({ reason: MARKUP });
  await see('Allowed');
  expect(await page.locator('.revealed').first().innerText()).toBe(MARKUP);
  expect(await page.locator('main img').count()).toBe(0);
  await press('Erase user…');
  await submit({ confirmation: 'something else' });
  expect(await page.getByRole('button', { name: 'Erase for good' }).isDisabled()).toBe(true);
  await inspectState('erase');
  expect(outcome(await service.api.get(user.path))).toBe('200');
  await submit({ confirmation: MARKUP });
  await see(`${MARKUP} is erased.`);
  await inspectState('erased');
  expect(outcome(await service.api.get(user.path))).toBe('404 not_found');
});

test('an admin adds a user, corrects their name and resets their password', async () => {
  await openAs('root');
  await see('Pick a user, or add one');
  await press('Add user…');
  const fields = {
    name: 'Lena Fischer',
    idcard: '5555 1234',
    newPassword: 'short',
    repeat: 'short',
  };
  await submit({ username: 'lena', ...fields });
  await see(/^Use at least 8 characters/);
  await submit({ username: 'ZOE', newPassword: PASSWORD, repeat: PASSWORD });
  await see('This username is taken.');
  await inspectState('add-user');
  await submit({ username: 'lena' });
  await see('The user is added.');
  const own = await service.login('lena');

  await press('Correct name or number…');
  await page.keyboard.press('Enter');
  await see('Enter a name, an ID number or both.');
  await submit({ name: 'Lena Vogel' });
  await see('Saved.');
  const revealed = await own.ok('POST', '/users/me/reveal', {});
  expect(revealed).toEqual({ name: 'Lena Vogel', idcard: '55551234' });

  await press('Reset password…');
  await submit({ newPassword: 'a new password', repeat: 'a new password' });
  await see('The password is reset.');
  await see(/^Password reset ·/);
  await inspectState('changed');
  expect(outcome(await service.tryLogin('lena', 'a new password'))).toBe('200');
  expect(await page.locator('dialog').count()).toBe(0);
});

test("admins are marked, and one is not offered another's password reset", async () => {
  await service.register({ username: 'bea' });
  await service.command('admin create bea --promote');
  await openAs('root', { locale: 'zh-CN' });
  await see('bea');
  expect(await page.locator('.user:has(.badge) strong').allInnerTexts()).toEqual(['bea', 'root']);
  await inspectState('users-zh');
  await press(/^bea/);
  await see('fieldkey admin reset USERNAME');
  expect(await page.getByRole('button', { name: '重置密码' }).count()).toBe(0);
});

test('a user sees only their own record, and manages both passwords', async () => {
  const user = await service.register({ username: 'chenyi', name: '陈一' });
  await user.reveal({ reason: 'Yearly check' });
  await openAs('chenyi');
  await see('Yearly check');
  expect(await shownText()).not.toMatch(/zhuye|Erase/);
  await submit({ newQueryPassword: 'first', repeat: 'frist', password: PASSWORD });
  await see('The two entries differ.');
  await inspectState('own-record');
  await submit({ repeat: 'first' });
  await see('Set');
  expect(outcome(await user.reveal({ queryPassword: 'first' }))).toBe('200');

  await page.getByLabel('What to do').selectOption('forgot');
  await inspectState('forgot');
  await submit({
    name: '陈二',
    idcard: '5678',
    newQueryPassword: 'second',
    repeat: 'second',
    password: PASSWORD,
  });
  await see('**78');
  await page.getByLabel('What to do').selectOption('remove');
  await submit({ currentQueryPassword: 'second', password: PASSWORD });
  await see('Not set');
  expect((await user.reveal()).body).toEqual({ name: '陈二', idcard: '5678' });

  await page.locator('[name=repeat]').last().fill('a new password');
  await submit({ currentPassword: PASSWORD, newPassword: 'a new password' });
  await see(/Your password is changed/);
  expect(outcome(await service.tryLogin('chenyi', 'a new password'))).toBe('200');
});

test('loading, error and expired states are shown, and a retry works', async () => {
  await open();
  await submit({ username: 'root', password: 'wrong' });
  await see('Wrong username or password.');
  await inspectState('wrong-password');
  const held = new Promise((resolve) => page.route('**/users/search', resolve, { times: 1 }));
  await submit({ password: PASSWORD });
  await see('Loading…');
  await inspectState('loading');
  await (await held).abort();
  await see(/The service is unavailable/);
  await inspectState('error');
  await press('Try again');
  await see('zhuye');
  await page.clock.fastForward(900_000);
  await see(/Your session has ended/);
  expect(await shownText()).not.toContain('zhuye');
  await inspectState('expired');
});

test('a session that the service has ended returns to the login', async () => {
  const user = await service.register();
  await openAs(user.username);
  await see('朱*');
  await service.api.ok('DELETE', user.path);
  await press('Reveal');
  await see(/Your session has ended/);
  expect(await shownText()).not.toContain('朱*');
});

test.each([
  ['reloading', () => page.reload()],
  ['closing', () => page.close({ runBeforeUnload: true })],
])('%s the page ends its session at the service', async (_leaving, leave) => {
  const user = await service.register();
  const sessions = () => service.store.count('users', 'sessions WHERE user_id = ?', [user.id]);
  await openAs(user.username);
  await see('朱*');
  expect(await sessions()).toBe(1);
  await leave();
  await eventually(async () => expect(await sessions()).toBe(0));
});

test.each([
  ['console', 'Log in'],
  ['docs', 'Encrypt a value under a key of its own'],
])('/%s/ opens with its trailing slash too', async (path, text) => {
  expect((await open({}, `${service.server.url}/${path}/`)).status()).toBe(200);
  await see(text);
});

test('"Show more" is in sight at 1280×800', async () => {
  for (let count = 0; count < 50; count++) await service.register();
  await openAs('root');
  await see('Show more');
  const { y, height } = await page.getByRole('button', { name: 'Show more' }).boundingBox();
  expect(y + height).toBeLessThan(800);
  await press('Show more');
  await see('zoe');
});

test('the API reference works without any outside request', async () => {
  await open({}, `${service.server.url}/docs`);
  await see('Encrypt a value under a key of its own');
  expect(await shownText()).toContain('/shred');
});

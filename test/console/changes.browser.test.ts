import { outcome } from '../support/http';
import { eventually } from '../support/resources';
import { PASSWORD, startUserService } from '../support/user-service';
import {
  inspectState,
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
  service = await startUserService('two services', { env: { FIELDKEY_IDCARD_RULES: 'cn' } });
});

let people = 0;

/** A user with a valid number that nobody else has. */
async function person(username, more?) {
  const start = `11010519900101${100 + people++}`;
  const sum = [...start].reduce((total, digit, at) => total + digit * 2 ** (17 - at), 0);
  const idcard = start + '10X98765432'[sum % 11];
  return { ...(await service.register({ username, idcard, ...more })), idcard };
}

async function openAs(username, options?, { server } = service) {
  await visit(`${server.url}/console`, options);
  await submit({ username, password: PASSWORD });
}

async function openRecord(username) {
  await submit({ search: username });
  await press(new RegExp(`^${username}`));
  await page.getByRole('heading', { name: username }).waitFor();
}

async function erase(username) {
  await press('Erase user…');
  await submit({ confirmation: username });
}

const lookups = () => requested.filter((url) => url.endsWith('/users/lookup')).length;
const gone = (text) => page.getByText(text).waitFor({ state: 'detached' });
const focused = (selector) => page.locator(`${selector}:focus`).waitFor();
const typedSearch = () => page.locator('[name=search]').inputValue();

/** `request` resolves to the next request of this method, which waits until the test lets it go. */
async function holdNext(method) {
  let take;
  const request = new Promise((resolve) => (take = resolve));
  let isTaken = false;
  await page.route('**/users/**', (route) => {
    if (isTaken || route.request().method() !== method) return route.fallback();
    isTaken = true;
    take(route);
  });
  return { request };
}

test('one lookup serves a correction, a reset, a change of language, Back and a new session', async () => {
  const user = await person('found');
  await openAs('root');
  await page.locator('[name=search]').fill(user.idcard);
  await eventually(() => expect(lookups()).toBe(1));
  await page.keyboard.press('Enter');
  await gone(/^Admin$/);
  await press(/^found/);
  await submit({ reason: 'A call' });
  await see('朱晔');
  await press('Correct name or number…');
  await see('Correct name or number: found');
  await submit({ name: '林小雨' });
  await see('Saved.');
  expect(await shownText()).not.toContain('朱');
  await press('Reset password…');
  await gone('Saved.');
  await submit({ newPassword: 'from the admin', repeat: 'from the admin' });
  await see('The password is reset.');
  await press('中文');
  await see(/^按证件号查到/);
  await press('English');
  await page.goBack();
  await focused('.user');
  await page.goForward();
  await see('Access log');
  await page.clock.fastForward(900_000);
  await see(/Your session has ended/);
  expect(await page.content()).not.toMatch(/found|1101/);
  await submit({ username: 'root', password: PASSWORD });
  await see(/^Found by ID number/);
  expect(await typedSearch()).toBe(user.idcard);
  expect(await page.locator('.user strong').allInnerTexts()).toEqual(['found']);
  const { items } = await service.admin.ok('GET', `${user.path}/access-log`);
  expect(items.filter(({ operation }) => operation === 'user.lookup')).toHaveLength(1);

  await press('Log out');
  await submit({ username: 'root', password: PASSWORD });
  await see('Pick a user, or add one');
  expect(await typedSearch()).toBe('');
});

test('a search by username or name is free, and a bad number names its fault', async () => {
  const user = await person('13800138000');
  await openAs('root', PHONE);
  await openRecord(user.username);
  await page.keyboard.press('/');
  await focused('[name=search]');
  for (const search of ['朱晔', 'alice1990']) {
    await submit({ search });
    await see(/Names cannot be searched/);
  }
  expect(lookups()).toBe(0);
  await press('Look up as an ID number');
  await see(/^An ID number has 18 digits/);
  await submit({ search: '110105194912310021' });
  await see(/wrong check digit/);
  await submit({ search: '1.10105E+17' });
  await see(/damaged by Excel/);
});

test('an open record follows what is done elsewhere', async () => {
  const user = await person('moving');
  const own = await user.login();
  const protect = (currentQueryPassword, newQueryPassword) =>
    own.ok('PUT', '/users/me/query-password', {
      password: PASSWORD,
      currentQueryPassword,
      newQueryPassword,
    });
  await openAs('root');
  await openRecord('moving');
  await protect(undefined, 'private');
  await submit({ reason: 'A call' });
  await see('This record needs its query password.');
  await submit({ queryPassword: 'private' });
  await press('Mask now');

  await protect('private', null);
  await service.api.ok('PATCH', user.path, { name: '林小雨' });
  await submit({ reason: 'A call', queryPassword: 'anything' });
  await see('Not set');
  await press('Mask now');
  expect(await shownText()).not.toContain('朱');
  expect(await page.locator('[name=queryPassword]').count()).toBe(0);

  await press('Correct name or number…');
  await protect(undefined, 'private');
  await submit({ name: '陈一' });
  await page.locator('dialog [name=queryPassword]').fill('private');
  await page.keyboard.press('Enter');
  await see('Saved.');

  await service.api.ok('DELETE', user.path);
  await submit({ reason: 'A call', queryPassword: 'private' });
  await see('This user no longer exists.');
  expect(await shownText()).not.toContain('moving');
});

test('a change that is sent outlasts Cancel, Escape and Back, and shows its outcome', async () => {
  await person('patient');
  await openAs('root');
  await openRecord('patient');
  const held = await holdNext('PATCH');
  await press('Correct name or number…');
  await submit({ idcard: '110105194912310021' });
  const correction = await held.request;
  await press('Cancel');
  for (let count = 0; count < 3; count++) await page.keyboard.press('Escape');
  await page.goBack();
  await see(/cannot be cancelled/);
  await correction.continue();
  await see(/wrong check digit/);
  await focused('[name=idcard][aria-invalid=true]');
  await inspectState('check-digit');
  await page.keyboard.press('Escape');
  await page.locator('dialog').waitFor({ state: 'detached' });
  await page.keyboard.press('Escape');
  await focused('[name=search]');
});

test('an outcome that comes after the end of the session is still shown', async () => {
  const user = await person('late');
  await openAs('root');
  await openRecord('late');
  // In two steps, as a request gives up after a minute.
  await page.clock.pauseAt((await page.evaluate('Date.now()')) + 845_000);
  const held = await holdNext('DELETE');
  await erase('late');
  const erasure = await held.request;
  await page.clock.fastForward(55_000);
  await see(/Your session has ended/);
  await erasure.continue();
  await see(/late is erased/);
  expect(outcome(await service.api.get(user.path))).toBe('404 not_found');
});

test('an erasure whose answer is lost is told from one that never arrived', async () => {
  await person('unheard');
  await openAs('root');
  await openRecord('unheard');
  let held = await holdNext('DELETE');
  await erase('unheard');
  await (await held.request).abort();
  await see(/the user is still there/);
  held = await holdNext('DELETE');
  await page.keyboard.press('Enter');
  const route = await held.request;
  await route.fetch();
  await route.abort();
  await see(/^unheard is removed/);
});

test('a second user with the same number gets one warning, by one lookup', async () => {
  const { idcard } = await person('first');
  await openAs('root');
  await press('Add user…');
  await see(/^At least 8 characters/);
  await submit({ username: 'second', name: '林', idcard, newPassword: PASSWORD, repeat: PASSWORD });
  await see(/already belongs to first\./);
  await inspectState('duplicate');
  expect(outcome(await service.tryLogin('second'))).toBe('401 unauthenticated');
  await page.keyboard.press('Enter');
  await see('The user is added.');
  expect(lookups()).toBe(1);
});

test('a user double-clicks Reveal, pages and refreshes their log, and must choose a password of their own', async () => {
  const user = await person('owner');
  await service.admin.ok('PUT', `${user.path}/password`, { newPassword: PASSWORD });
  for (let count = 0; count < 10; count++) await user.reveal();
  await openAs('owner', { locale: 'zh-CN' });
  await page.getByRole('button', { name: '查看明文' }).hover();
  for (const clickCount of [1, 2]) {
    await page.mouse.down({ clickCount });
    await page.mouse.up({ clickCount });
    await see(user.idcard);
  }
  await see('使用了管理员 root 设置的密码');
  await press('显示更多');
  await focused('li:nth-child(11)');
  await user.reveal({ reason: 'Just now' });
  await press('刷新');
  await see('Just now');

  await page.locator('[name=repeat]').last().fill(PASSWORD);
  await submit({ currentPassword: PASSWORD, newPassword: PASSWORD });
  await see('新密码不能与管理员设置的密码相同。');
});

test('the note of a lock ends with the lock', async () => {
  for (let count = 0; count < 5; count++) await service.tryLogin('nobody');
  await openAs('nobody');
  await see(/Locked for/);
  await page.clock.fastForward(30_000);
  await gone(/Locked for/);
});

test('the last admin is refused, and erasing another says that they are one', async () => {
  await person('deputy');
  await openAs('root');
  await openRecord('root');
  await press('Erase user…');
  await see(/^The last admin cannot be erased/);
  await page.locator('[name=confirmation]').fill('root');
  expect(await page.getByRole('button', { name: 'Erase for good' }).isDisabled()).toBe(true);
  await press('Cancel');
  await service.command('admin create deputy --promote');
  await openRecord('deputy');
  await press('Erase user…');
  await see(/^deputy is an admin/);
  await inspectState('erase-admin');
  await submit({ confirmation: 'deputy' });
  await see('deputy is erased.');
});

test('while the cipher service is away, a search works, and an erasure says that the keys will follow', async () => {
  const own = await startUserService('two services');
  const user = await own.register({ username: 'leaving' });
  await openAs('root', {}, own);
  await see('leaving');
  await own.cipher.stop();
  await openRecord('leaving');
  await erase('leaving');
  await see(/^leaving is removed\. The keys will follow/);
  await inspectState('keys-follow');
  expect(await user.row()).toBeUndefined();
});

// Last, as it stops the cipher service.
test('an erasure that a legal hold refuses, or might, says that nothing was deleted', async () => {
  const user = await person('held');
  await service.store.json(`hold create --namespace users --subject ${user.id} --reason x`);
  await openAs('root');
  await openRecord('held');
  await erase('held');
  await see('This user is under a legal hold, so nothing was deleted.');
  await service.cipher.stop();
  await page.keyboard.press('Enter');
  await see(/^Legal holds cannot be checked now, so nothing was deleted/);
  expect(await user.row()).toBeDefined();
});

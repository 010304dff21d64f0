import { openApplication } from '../support/application';
import { parse } from 'csv-parse/sync';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { v7 as uuidV7 } from 'uuid';
import { Keyring } from '../../src/cipher/keyring/keyring';
import { OPERATIONS } from '../../src/common/access/operations';
import { STATUS_BY_CODE } from '../../src/common/base/errors';
import { HOUR } from '../../src/common/base/time';
import { writeHistory } from '../cipher/activity/history';
import { InProcessStore } from '../support/in-process';
import { eventually, times } from '../support/resources';
import { idBytes } from '../support/store';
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

const SUBJECT = 'customer/4821';
const HOSTILE = {
  actor: `\u202e${MARKUP}`,
  reason: `</td><script>alert(1)</script>${'W'.repeat(470)}`,
};

let store, server, token, api, app;

/** An ordinary day of three clients, in which a token of one is used to read 1,900 values. */
function aDay() {
  return times(23, (hour) => {
    const at = Date.now() - (23 - hour) * HOUR;
    const busy = Math.round(150 + 110 * Math.sin(hour / 3.5));
    const [cipherId, leak] = [idBytes(uuidV7()), { at, client: 'reports', actor: 'export-job' }];
    return [
      {
        at,
        cipherId,
        client: 'shop',
        count: 2 * busy,
        actor: 'checkout',
        reason: 'Delivery label',
      },
      { at, cipherId, client: 'shop', count: busy, operation: 'encrypt' },
      { at, cipherId, client: 'support', count: busy >> 2, actor: 'helpdesk' },
      { at, cipherId, client: 'support', count: hour % 3, operation: 'shred' },
      { ...leak, cipherId, count: hour === 17 ? 1900 : 8 },
      { ...leak, cipherId, count: hour === 17 ? 420 : 0, outcome: 'rate_limited' },
    ];
  }).flat();
}

beforeAll(async () => {
  store = await InProcessStore.create();
  token = await store.client('privacy-office', 'audit', '--namespace app');
  server = await store.serve({ only: 'cipher' });
  api = server.as(await store.client('support', undefined, '--namespace app'));
  app = await openApplication(store);
  await writeHistory(app, aDay());
  const sealed = await api.encryptAll(times(3, () => ({ data: 'x', subject: SUBJECT })));
  await api.decryptAll(
    sealed.map((item) => ({ ...item, actor: 'billing', reason: 'Invoice 2291' })),
  );
  await api.decrypt(sealed[0], { actor: 'helpdesk', reason: 'Ticket 77: change of address' });
});

/** A namespace for one test: a client that may do everything, and a way to sign in with it. */
async function namespace(name) {
  const own = await store.client(name, 'encrypt,decrypt,shred,audit,lease,hold');
  const open = async (options?) => {
    await visit(`${server.url}/console/audit`, options);
    await submit({ token: own });
    await see(/shown, newest first/);
  };
  return { caller: server.as(own), open };
}

const total = (kind) => page.locator(`.totals [name=${kind}] strong`).innerText();
const focusedText = () => page.locator(':focus').innerText();

async function download(name) {
  const [file] = await Promise.all([page.waitForEvent('download'), press(name)]);
  return parse(readFileSync(await file.path()), { bom: true });
}

async function signIn(options?) {
  await visit(`${server.url}/console/audit`, options);
  await submit({ token });
  await see('reports');
}

const column = (name) => page.locator(`.entries td.${name}`).allInnerTexts();
const expectColumn = (name, expected) =>
  eventually(async () => expect([...new Set(await column(name))]).toEqual(expected));

async function printedPages(name) {
  const folder = process.env.TEST_SCREENSHOTS;
  const pdf = await page.pdf({ format: 'Letter', path: folder && join(folder, `${name}.pdf`) });
  return pdf.toString('latin1').match(/\/Type \/Page\b/g).length;
}

test('only a client token of scope audit signs in, and it is kept in memory alone', async () => {
  const response = await visit(`${server.url}/console/audit/`);
  expect(response.headers()['content-security-policy']).toMatch(/^default-src 'none'(?!.*unsafe)/);
  await submit({ token: '密码' });
  await see('This token is unknown, expired or revoked.');
  await submit({ token: await store.client('reader', 'decrypt') });
  await see(/This is not a client token with the scope/);
  await inspectState('audit-sign-in');
  await submit({ token: await store.client('elsewhere', 'audit', '--namespace other') });
  await see('other');
  await see('Client created');
  expect(await shownText()).not.toMatch(/reports|helpdesk/);
  expect(await page.context().storageState({ indexedDB: true })).toEqual({
    cookies: [],
    origins: [],
  });
  expect(await page.evaluate('sessionStorage.length')).toBe(0);

  await store.json('client revoke elsewhere');
  await eventually(async () => {
    await page.evaluate('document.querySelector(".filters")?.requestSubmit()');
    expect(await shownText()).toContain('The token is no longer valid.');
  });
});

test('a leaked token stands out, and the keyboard or a click narrows the entries', async () => {
  await signIn();
  await see(/“reports” had 2,320 reads and refusals on .* It usually has 8 or fewer/);
  expect(await page.locator('.warning').count()).toBe(1);
  await inspectState('audit-activity');
  await press('Show these entries');
  await expectColumn('outcome', ['Over its limit']);
  await expectColumn('client', ['reports']);
  expect([await total('reads'), await total('refusals')]).toEqual(['1,900', '420']);
  expect(await focusedText()).toBe('Entries');
  await inspectState('audit-narrowed');

  await page.locator('.bars [tabindex="0"]').focus();
  for (const key of ['ArrowLeft', 'Enter']) await page.keyboard.press(key);
  await see('8 shown, newest first');
  await expectColumn('outcome', ['Allowed']);
  expect(await page.locator('.bars :focus').getAttribute('aria-pressed')).toBe('true');

  await press('Clear');
  await press(/^Erasures/);
  await expectColumn('what', ['Erasure']);
  await press('Clear');
  await press('Show more');
  await see('50 shown, newest first');
  expect(await page.locator('.entries tr:nth-child(26):focus').count()).toBe(1);
});

test('searches keep the subject out of URLs, and hostile words stay text', async () => {
  const sealed = await api.encrypt('x', { subject: MARKUP });
  await api.decrypt(sealed, HOSTILE);
  await signIn({ ...PHONE, locale: 'zh-CN' });
  await submit({ subject: MARKUP });
  await expectColumn('what', ['解密', '加密']);
  expect((await column('why'))[0]).toBe(`\ufffd${MARKUP}\n${HOSTILE.reason}`);
  await inspectState('audit-phone-zh');
  await press(sealed.cipherId);
  expect(await page.inputValue('[name=cipherId]')).toBe(sealed.cipherId);
  await page.getByLabel('操作', { exact: true }).selectOption('encrypt');
  await press('检索');
  await expectColumn('what', ['加密']);
  await submit({ to: '2020-01-01T00:00' });
  await see('没有匹配的日志。');
  await submit({ subject: MARKUP, client: 'no such name' });
  await see(/无法按此条件检索。客户端名称/);
  await press('查看记录');
  await see('未删除');
  await see(HOSTILE.reason);
  await inspectState('subject-phone-zh');
  expect(await page.locator('main :is(img, script)').count()).toBe(0);
  expect([page.url(), ...requested].filter((url) => /\?|#|img|fk_/.test(url))).toEqual([]);
});

test("a subject's record states the erasure, and prints as one page", async () => {
  await signIn();
  await press('One subject');
  await submit({ subject: 'customer/0' });
  await see('Nothing on record');
  await api.ok('POST', '/shred', { subject: SUBJECT });
  await submit({ subject: SUBJECT });
  await see(/The service has destroyed 3 keys/);
  await see(/This is not final/);
  await see('Ticket 77: change of address');
  await inspectState('subject-destroyed');
  await store.sql('keys', 'UPDATE erasure_state SET final_before = ?', [Date.now()]);
  await submit({ subject: SUBJECT });
  await see('Erasure is final');
  expect(await printedPages('final')).toBe(1);

  const subject = 'W'.repeat(200);
  const sealed = await api.encryptAll(times(30, () => ({ data: 'x', subject, ttlSeconds: 9000 })));
  await api.decryptAll(
    sealed.map((item, at) => ({ ...item, ...HOSTILE, actor: `${at}`.padEnd(128, '永') })),
  );
  await api.ok('POST', '/shred', { cipherIds: [sealed[0].cipherId] });
  await store.json('namespace set app --undo-window 1h');
  await api.ok('POST', '/shred', { cipherIds: [sealed[1].cipherId] });
  await submit({ subject });
  await see('Partly erased');
  await see(/The service refuses 1 key, due to be destroyed by/);
  expect(await printedPages('fullest')).toBe(1);
  await press('中文');
  await see('部分已删除');
  expect(await printedPages('fullest-zh')).toBe(1);
  await api.ok('POST', '/shred', { subject });
  await submit({ subject });
  await see('删除等待中');
  expect(await printedPages('waiting-zh')).toBe(1);
});

test('the page says when the service is still counting, and asks again', async () => {
  await signIn(PHONE);
  await inspectState('audit-phone');
  const peak = page.locator('.bars [aria-label*="Refusals 420"]');
  expect((await peak.boundingBox()).width).toBeGreaterThanOrEqual(24);
  const drawn = (small) =>
    getComputedStyle(small).visibility + getComputedStyle(small, ':before').content;
  expect(await peak.locator('small').evaluate(drawn)).toMatch(/^visible"\d(\.\d)?K"$/);
  const cutOff = (ids) => ids.filter((id) => id.scrollWidth > id.closest('td').clientWidth).length;
  await page.setViewportSize({ width: 320, height: 640 });
  await see(/shown, newest first/);
  expect(await page.locator('.entries .id').evaluateAll(cutOff)).toBe(0);
  expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(320);
  await press('中文');
  await page.setViewportSize({ width: 1280, height: 800 });
  await see('reports');
  await inspectState('audit-zh');
  const counting = async (route) =>
    route.fulfill({ json: { ...(await (await route.fetch()).json()), isCounting: true } });
  await page.route('**/audit/activity', counting);
  await press('近一个月');
  await see(/仍在统计/);
  await page.unroute('**/audit/activity');
  await page.getByText(/仍在统计/).waitFor({ state: 'detached' });
});

test('filters add up, stay visible, and show one selection at one moment', async () => {
  const { caller, open } = await namespace('young');
  const [ann, bob] = await caller.encryptAll(
    ['ann', 'bob'].map((subject) => ({ data: 'x', subject })),
  );
  await caller.decryptAll([ann, { ...ann, actor: 'eve' }, ...times(298, () => bob)]);
  await open({ timezoneId: 'Asia/Kolkata' });
  await see(/“young” had 300 reads and refusals/);

  await submit({ subject: 'ann' });
  await see('3 shown, newest first');
  await caller.decrypt(ann, { actor: 'eve' });
  await press(/^Reads/);
  await expectColumn('what', ['Decryption']);
  expect([await total('reads'), (await column('what')).length]).toEqual(['3', 3]);
  await submit({ actor: 'eve' });
  await see('2 shown, newest first');
  expect(await total('reads')).toBe('2');
  expect(await page.locator('.chips bdi').allInnerTexts()).toEqual(['ann', 'eve', 'Reads']);
  await inspectState('audit-filtered');

  await page.goBack();
  await see('3 shown, newest first');
  await page.fill('[name=client]', 'not yet sent');
  await press('中文');
  await see('已显示 3 条，最新的在前');
  expect(await page.inputValue('[name=client]')).toBe('not yet sent');
  await press('English');
  await submit({ client: '', from: '2030-01-02T00:00', to: '2030-01-01T00:00' });
  await see(/“Before” must be a later time than “From”/);

  await press('Last month');
  await page.locator('[name="bar 29"]:last-child').waitFor();
  await page.locator('.bars [tabindex="0"]').click();
  expect(await page.inputValue('[name=from]')).toMatch(/T00:00$/);
  await see('3 shown, newest first');
});

test('the record names every reader, fills its page, and is loaded again for printing', async () => {
  const { caller, open } = await namespace('clinic');
  const first = server.as(await store.client('first-reader', 'decrypt', '--namespace clinic'));
  const subject = 'customer/10';
  const [value] = await caller.encryptAll(
    [undefined, 1].map((ttlSeconds) => ({ data: 'x', subject, ttlSeconds })),
  );
  await first.decrypt(value, { actor: 'nurse', reason: 'Intake' });
  await caller.decryptAll(times(40, (n) => ({ ...value, actor: 'billing', reason: `Bill ${n}` })));
  await caller.ok('POST', '/leases', { items: [{ subject }], reason: 'Nightly report' });
  await open();
  await press('One subject');
  await submit({ subject: `${subject} ` });
  await see(/What you typed ends with a space/);
  await see(`${subject}␣`);
  await press('Try without it');
  await eventually(async () => {
    await submit({ subject });
    await see('Not erased');
    expect(await shownText()).toContain('1 key expired');
  });

  await store.json('namespace set clinic --undo-window 1h');
  await caller.ok('POST', '/shred', { subject, actor: 'dpo', reason: 'Request 12' });
  await submit({ subject });
  await see('Erasure is waiting');
  await store.json(`erasure undo --namespace clinic --subject ${subject}`);
  await page.evaluate('window.print = () => (window.printed = document.body.innerText), 0');
  await page.keyboard.press('Control+p');
  await see('Not erased');
  expect(await page.evaluate('window.printed')).toMatch(
    /Not erased[^]*later undone[^]*dpo\s+Request 12[^]*Undone[^]*Key leased/,
  );
  await inspectState('subject-undone');

  expect(await printedPages('readers')).toBe(1);
  await page.emulateMedia({ media: 'print' });
  await page.setViewportSize({ width: 700, height: 960 });
  const box = (selector) => page.locator(selector).boundingBox();
  expect((await box('.readers :text("first-reader")')).y).toBeLessThan(960);
  const room = await box('.filling');
  const rows = await page
    .locator('.filling tr')
    .evaluateAll((all) => all.map((row) => row.getBoundingClientRect().toJSON()));
  const [last] = rows.filter(({ x }) => x < 700).sort((a, b) => b.bottom - a.bottom);
  expect((await box('.filling :text("Intake")')).x).toBeLessThan(700);
  expect(room.y + room.height - last.bottom).toBeLessThan(last.height);
  expect(last.bottom).toBeGreaterThan(800);
});

test('the record shows holds and closing, and the longest names still fit one page', async () => {
  const { caller, open } = await namespace('court');
  const subject = 'W'.repeat(256);
  const value = await caller.encrypt('x', { subject });
  const subjectHash = app.get(Keyring).hashSubject('court', subject);
  const long = { actor: 'W'.repeat(128), reason: HOSTILE.reason };
  const read = {
    at: Date.now(),
    namespace: 'court',
    subjectHash,
    cipherId: idBytes(value.cipherId),
  };
  await writeHistory(
    app,
    times(30, (n) => ({
      ...read,
      ...long,
      client: `${n % 12}`.padEnd(64, 'w'),
      actor: `${n}`.padEnd(128, 'W'),
    })),
  );
  await store.json('namespace set court --undo-window 1h');
  await caller.ok('POST', '/shred', { subject, close: true, ...long });
  for (const category of [undefined, 'health', 'contact', 'mail'])
    await caller.ok('POST', '/holds', { subject, category, ...long });
  await open();
  await press('One subject');
  await submit({ subject });
  await see(/Under 4 legal holds/);
  await see(/category “health”/);
  await see(/Closed on .* refuses new values/);
  await see('Subject closed');
  expect(await page.locator('.readers strong').count()).toBe(12);
  expect(await printedPages('held')).toBe(1);
  await page.setViewportSize(PHONE.viewport);
  await inspectState('subject-held-phone');
});

test('a token limited to one request a second opens a record', async () => {
  const slow = await store.client('slow', 'audit', '--namespace app --rate-limit 1');
  await api.encrypt('x', { subject: 'patient' });
  await visit(`${server.url}/console/audit`);
  await submit({ token: slow });
  await press('One subject');
  await submit({ subject: 'patient' });
  await see('Not erased');
});

test('it counts who was affected, finds them in a list, and saves text as text', async () => {
  const { caller, open } = await namespace('leaky');
  const subjects = ['=1+1', '007', 'a;@b', '王, "小"', 'customer/10001', 'unlisted'];
  const values = await caller.encryptAll(
    [...subjects, undefined].map((subject) => ({ data: 'x', subject })),
  );
  await caller.decryptAll(values.map((value) => ({ ...value, actor: '+cmd' })));
  await open();
  await press('leaky');
  await press('See who was affected');
  await see('6 people affected');
  expect(await focusedText()).toBe('6 people affected');
  const [heading, ...entries] = await download('Download entries');
  expect(entries.map((row) => [row[2], row[heading.indexOf('cipherId')]]).reverse()).toEqual(
    values.map(({ cipherId }) => ["'+cmd", cipherId]),
  );

  await page.getByLabel('Paste your subjects').fill('nobody\n\n007 \n王, "小"');
  await press('Find those affected');
  await see('Affected: 2 of the 3 in your list.');
  const upload = (buffer) =>
    page
      .getByLabel('Or upload a file')
      .setInputFiles({ name: 'people.csv', mimeType: 'text/csv', buffer });
  await upload(Buffer.from('cdf50a', 'hex'));
  await see(/not a text file in UTF-8/);
  const listed = [...subjects.slice(0, 4), ...times(10_002, (n) => `customer/${n}`)];
  const lines = listed.map((subject, n) => `${n},"${subject.replaceAll('"', '""')}"`);
  await upload(Buffer.from(`\ufeffrow,subject\r\n${lines.join('\r\n')}`));
  await page.getByLabel('The subject is').selectOption('Column 2: subject');
  await press('Find those affected');
  await see('Affected: 5 of the 10,007 in your list.');
  await see(/Not in your list: 1 person/);
  await inspectState('exposure');
  await page.setViewportSize(PHONE.viewport);
  await press('中文');
  expect((await download('下载受影响名单')).flat()).toEqual([
    'subject',
    "'=1+1",
    "'007",
    "a;'@b",
    '王, "小"',
    'customer/10001',
  ]);
  await inspectState('exposure-phone-zh');
});

test('every operation and outcome has words in both languages', async () => {
  await signIn();
  for (const language of ['english', 'chinese']) {
    const { operations, outcomes } = await page.evaluate(
      `import('/console/${language}-trail.js').then((words) => Object.values(words)[0])`,
    );
    expect(OPERATIONS.filter((operation) => !operations[operation])).toEqual([]);
    expect(Object.keys(STATUS_BY_CODE).filter((code) => !outcomes[code])).toEqual([]);
  }
});

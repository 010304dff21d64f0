import { join } from 'node:path';
import { InProcessStore } from '../support/in-process';
import { apply, writeIn } from '../support/issuer';
import { asServer, launch } from '../support/process';
import { inspectState, page, PHONE, press, requested, see, submit, visit } from './browser';

const SECRET = 'a secret: with+signs';

let server, provider, auditor, address;

beforeAll(async () => {
  const store = await InProcessStore.create();
  const token = await store.client('auditor', 'audit', '--namespace shop');
  server = await store.serve({ only: 'cipher' });
  [auditor, address] = [server.as(token), `${server.url}/console/audit`];
  const program = join(__dirname, 'oidc-provider.mjs');
  provider = await asServer(launch(process.execPath, [program, address, SECRET]));
  const { url } = provider;
  const clientSecretFile = writeIn(store, 'secret', SECRET);
  const office = (namespace) => ({
    name: `${namespace}-office`,
    namespace,
    scopes: ['audit'],
    identity: { issuer: 'staff', claims: { groups: namespace } },
  });
  await apply(store, {
    issuers: [
      { name: 'staff', url, audience: 'public', signIn: { scopes: ['groups'] } },
      { name: 'partners', url, audience: 'confidential', signIn: { clientSecretFile } },
      { name: 'workloads', url, audience: 'fieldkey' },
    ],
    clients: [
      office('shop'),
      office('billing'),
      { ...office('writers'), scopes: ['decrypt'] },
      { name: 'partner', scopes: ['audit'], identity: { issuer: 'partners', subject: 'eve' } },
    ],
  });
});

const open = (path = '', options = {}) =>
  visit(address + path, { otherOrigin: provider.url, ...options });

async function signIn(name, issuer = 'staff') {
  await open();
  await press(`Continue with ${issuer}`);
  await submit({ name });
}

test('an officer signs in with no token, on record, and the page keeps nothing', async () => {
  await signIn('ann+shop');
  await see('shop-office');
  await see('Activity');
  expect(await auditor.audit({ operation: 'client.login' })).toMatchObject([
    { client: 'shop-office', actor: 'staff:ann+shop' },
  ]);
  expect(page.url()).toBe(address);
  expect(await page.evaluate('sessionStorage.length + localStorage.length')).toBe(0);
  expect(requested.filter((url) => /fkr_|eyJ|verifier/.test(url))).toEqual([]);
  await press('Sign out');
  await see('Continue with staff');
  expect(await page.getByText(/^Continue with/).allInnerTexts()).toEqual([
    'Continue with partners',
    'Continue with staff',
  ]);
});

test('a confidential client signs in with its secret', async () => {
  await signIn('eve', 'partners');
  await see('Activity');
  await see('partner');
});

test('an officer of two namespaces chooses one', async () => {
  await signIn('bo+shop+billing');
  await see(/more than one trail/);
  await inspectState('sign-in-choice');
  await press('billing (billing-office)');
  await see('billing-office');
});

test.each([
  ['cy+writers', 'Your account may not read an audit trail.'],
  ['', 'Your provider did not sign you in.'],
])('a person who is not let in is told so: "%s"', async (name, words) => {
  await signIn(name);
  await see(words);
  await see('Continue with staff');
});

test('a link with a code that this tab did not ask for is not followed', async () => {
  await open();
  await press('Continue with staff');
  await page.waitForURL(/interaction/);
  await page.goto(`${address}?code=a&state=b`);
  await see(/did not start in this tab/);
  expect(requested.filter((url) => url.endsWith('/finish'))).toEqual([]);
});

test('it speaks Chinese, at the width of a phone', async () => {
  await open('?state=a', { ...PHONE, locale: 'zh-CN' });
  await see('通过 staff 继续');
  await see(/重新开始/);
  await inspectState('sign-in-phone-zh');
});

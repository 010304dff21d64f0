import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { vaultCaller } from '../cipher/transit/vault-caller';
import { apply, oneWorkload, startIssuer } from '../support/issuer';
import { eventually } from '../support/resources';
import { Store } from '../support/store';
import { workplace } from './workplace';

let server, api, shell;

beforeAll(async () => {
  const running = await Store.running();
  ({ server, api } = running);
  const issuer = await startIssuer({ alg: 'RS256' });
  await apply(running.store, oneWorkload(issuer, { client: { namespace: 'app' } }));
  const place = workplace('test/stacks/programs', { VAULT_ADDR: server.url, VAULT_TOKEN: '' });
  writeFileSync(join(place.folder, 'jwt'), await issuer.sign());
  shell = place.shell;
});

/** The program prints a ciphertext for each way to log in. */
async function expectLogins(command, value) {
  const before = server.logs().length;
  const ciphertexts = (await shell(command)).match(/^vault:\S+/gm);
  const vault = vaultCaller(server.url, api.token);
  const values = await Promise.all(ciphertexts.map((each) => vault.read('login', each)));
  expect(values).toEqual([value, value]);
  await eventually(() => {
    const served = server.logs().filter(({ status }, at) => at >= before && status === 200);
    expect(served.map(({ route }) => route.split('/v1/auth/')[1])).toEqual(
      expect.arrayContaining(['kubernetes/login', 'jwt/login', 'token/renew-self']),
    );
  });
}

test('hvac logs in and renews', async () => {
  await shell('python3 -m venv venv && venv/bin/pip install -q hvac==2.4.0');
  await expectLogins('venv/bin/python login_with_hvac.py', 'hvac');
});

test.each(['3.2.0', '4.1.2'])(
  'Spring Vault %s logs in, renews and logs in again',
  async (version) => {
    await shell(
      `mvn -q dependency:copy-dependencies -Dspring-vault.version=${version} -DoutputDirectory=${version}`,
    );
    await expectLogins(`java -cp '${version}/*' LoginWithSpringVault.java`, 'spring');
  },
);

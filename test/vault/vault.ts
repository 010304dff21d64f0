import { join } from 'node:path';
import { vaultCaller } from '../cipher/transit/vault-caller';
import { launch } from '../support/process';
import { findProgram } from '../support/programs';
import { eventually, freePort, temporaryFolder } from '../support/resources';

const ROOT_TOKEN = 'root-of-the-test';

/** The `vault` command, with a home of its own and none of the developer's Vault settings. */
export function vaultCommand(VAULT_ADDR, VAULT_TOKEN) {
  const program = process.env.TEST_VAULT ?? findProgram('vault');
  if (!program) throw new Error('Install vault, or name it in TEST_VAULT');
  const home = temporaryFolder();
  const inherited = Object.keys(process.env).filter((name) => name.startsWith('VAULT_'));
  const env = {
    ...Object.fromEntries(inherited.map((name) => [name, undefined])),
    HOME: home,
    VAULT_ADDR,
    VAULT_TOKEN,
  };
  const start = (words) => launch(program, words.split(' '), { env, cwd: home });
  async function run(words) {
    const { status, stdout, stderr } = await start(words).finished;
    if (status !== 0) throw new Error(`vault ${words}: ${stderr}`);
    return stdout;
  }
  return { home, start, run, path: (name) => join(home, name) };
}

/** A development server on loopback. With `isTls`, it is only started. */
export async function startVault({ isTls = false } = {}) {
  const host = `127.0.0.1:${await freePort()}`;
  const url = `${isTls ? 'https' : 'http'}://${host}`;
  const command = vaultCommand(url, ROOT_TOKEN);
  const mode = isTls ? `-dev-tls -dev-tls-cert-dir=${command.home}` : '-dev';
  const server = command.start(
    `server ${mode} -dev-no-store-token -dev-root-token-id=${ROOT_TOKEN} -dev-listen-address=${host}`,
  );
  await eventually(() => expect(server.stdout).toContain('Root Token'));
  const caller = vaultCaller(url, ROOT_TOKEN);
  async function ok(method, path, body) {
    const answer = await caller.call(method, path, body);
    if (answer.status >= 300) throw new Error(`${path}: ${answer.text}`);
    return answer.body;
  }
  if (!isTls) await ok('PUT', 'sys/mounts/transit', { type: 'transit' });
  return { ...caller, ...command, host, url, ok };
}

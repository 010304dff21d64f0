import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { send } from '../support/http';
import { asServer, launch, ROOT } from '../support/process';
import { cleanUp, eventually, onCleanUp, temporaryFolder } from '../support/resources';
import { checkTypes, codeBlock, shell } from './project';
import { quickInstalls } from './quick-installs';

let env;

beforeEach(() => void (env = quickInstalls()));
afterEach(cleanUp);

/** Starts a server on the default port, as the docs do, and ends it as Ctrl-C would. */
async function serve(cwd, command) {
  const run = launch('setsid', command.split(' '), { cwd, env });
  onCleanUp(() => run.child.exitCode ?? process.kill(-run.child.pid, 'SIGINT'));
  return asServer(run);
}

test("in a fresh clone, npm start and the README's curl lines give the name back", async () => {
  const clone = temporaryFolder();
  await shell(clone, `git clone -q '${ROOT}' .`);
  await serve(clone, 'npm start');
  expect(await shell(clone, codeBlock('README.md', 'curl'))).toBe('{"data":"朱晔"}');
  expect(await shell(clone, codeBlock('README.md', '/shred'))).toMatch(
    /"shredded":1.*key_destroyed/,
  );
  expect(await shell(clone, codeBlock('docs/api.md', '/shred'))).toMatch(
    /"shredded":1.*key_destroyed.*"items"/,
  );
  expect(await shell(clone, codeBlock('docs/users.md', 'curl'))).toContain('"name":"朱*"');
  expect(await shell(clone, 'npx --no fieldkey client list')).toContain('default');
  expect(await shell(clone, 'git status --short')).toBe('');
});

test.each([
  [
    'a tarball',
    (folder) =>
      `(cd '${ROOT}' && npm pack --pack-destination '${folder}') && npm install ./fieldkey-*.tgz`,
  ],
  ['a git URL', () => `npm install 'git+file://${ROOT}'`],
])('installed from %s, it serves, and its client imports with types', async (_source, install) => {
  const project = temporaryFolder();
  writeFileSync(
    join(project, 'package.json'),
    '{"private":true,"scarfSettings":{"enabled":false}}',
  );
  await shell(project, install(project), env);
  expect(existsSync(join(project, 'node_modules/fieldkey/src'))).toBe(false);

  env.NODE_OPTIONS = `--require ${JSON.stringify(join(__dirname, 'report-fastify.cjs'))}`;
  const server = await serve(project, 'npx --no fieldkey serve');
  const { url } = server;
  const pages = [
    'docs',
    'docs/swagger-ui.js',
    'console',
    'console/main.js',
    'console/style.css',
    'health/ready',
  ];
  for (const page of pages)
    await eventually(async () => expect((await send(`${url}/${page}`)).status).toBe(200));
  // Nest pins an older Fastify, and our `overrides` do not apply in someone else's project.
  const least = jest.requireActual('fieldkey/package.json').dependencies.fastify.slice(1);
  const served = await eventually(() => /served by Fastify (\S+)\n/.exec(server.stderr)[1]);
  expect(served.localeCompare(least, 'en', { numeric: true })).toBeGreaterThanOrEqual(0);

  const documented = codeBlock('docs/client.md', 'new FieldkeyClient');
  writeFileSync(
    join(project, 'documented.mjs'),
    documented.replace('fieldkey-client', 'fieldkey/client'),
  );
  expect(await shell(project, 'node documented.mjs')).toBe('朱晔\nerased\n');
  const required =
    "typeof require('fieldkey/client').FieldkeyClient + typeof require('fieldkey/typeorm').Encrypted";
  expect(await shell(project, `node -p "${required}"`)).toBe('functionfunction\n');
  const throwaway = "require('fieldkey/testing').startFieldkey().then((own) => own.stop())";
  await shell(project, `node -e "${throwaway}"`);
  await checkTypes(project, 'fieldkey/client');
});

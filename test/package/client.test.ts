import { startFieldkey } from 'fieldkey/testing';
import { cpSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { OFFLINE } from '../orm/prisma/generate';
import { ROOT } from '../support/process';
import { onCleanUp, temporaryFolder } from '../support/resources';
import { checkTypes, codeBlock, installCommandOf, shell, TSC } from './project';

const manifestOf = (folder) => JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
let tarball, service;

beforeAll(async () => {
  const folder = temporaryFolder();
  // The script before it only builds, which this suite has done.
  const pack = `npm run -s --ignore-scripts pack:client -- --json --pack-destination '${folder}'`;
  tarball = join(folder, JSON.parse(await shell(ROOT, pack))[0].filename);
  service = await startFieldkey();
  onCleanUp(service.stop);
});

/** A project outside the checkout, with the client installed and the checkout's copy of each peer. */
async function projectWith(peers = {}) {
  const project = temporaryFolder();
  writeFileSync(join(project, 'package.json'), '{"private":true}');
  await shell(project, `npm install --offline --no-audit --no-fund '${tarball}'`);
  for (const [name, copy] of Object.entries(peers)) {
    const link = join(project, 'node_modules', name);
    mkdirSync(dirname(link), { recursive: true });
    symlinkSync(join(ROOT, 'node_modules', copy), link);
  }
  return project;
}

test('the client installs alone, and works from ESM and CommonJS with types', async () => {
  const project = await projectWith();
  const installed = readdirSync(join(project, 'node_modules'));
  expect(installed.filter((name) => !name.startsWith('.'))).toEqual(['fieldkey-client']);
  const folder = join(project, 'node_modules/fieldkey-client');
  expect(readdirSync(folder)).toEqual(['README.md', 'dist', 'package.json']);
  const { version, scripts, dependencies } = manifestOf(folder);
  expect({ version, scripts, dependencies }).toEqual({ version: manifestOf(ROOT).version });

  mkdirSync(join(project, '.fieldkey'));
  writeFileSync(join(project, '.fieldkey/token'), service.token);
  const documented = codeBlock('docs/client.md', 'new FieldkeyClient');
  writeFileSync(
    join(project, 'documented.mjs'),
    documented.replace('http://127.0.0.1:3000', service.url),
  );
  expect(await shell(project, 'node documented.mjs')).toBe('朱晔\nerased\n');
  expect(await shell(project, `node -p "require('fieldkey-client').maskName('Ann')"`)).toBe(
    'A**\n',
  );
  await checkTypes(project, 'fieldkey-client');
});

test('the examples of sealed values run as documented', async () => {
  const project = await projectWith();
  mkdirSync(join(project, '.fieldkey'));
  writeFileSync(join(project, '.fieldkey/token'), service.token);
  writeFileSync(join(project, 'scan.pdf'), 'a scan');
  const script = ['tokenFile', 'client.seal(', 'sealFields', 'sealStream', "category: 'scans' }"]
    .map((part) => codeBlock('docs/sealed.md', part))
    .join('');
  writeFileSync(join(project, 'sealed.mjs'), script.replace('http://127.0.0.1:3000', service.url));
  expect(await shell(project, 'node sealed.mjs')).toMatch(
    /data: 'ann@example.com'.*key_destroyed.*street: 'fk1\..*'NO'.*age: 41/s,
  );
  expect(readFileSync(join(project, 'copy.pdf'), 'utf8')).toBe('a scan');
});

test('the Nest example starts with plaintext and ends encrypted', async () => {
  const example = join(ROOT, 'examples/nest');
  const { dependencies, devDependencies } = manifestOf(example);
  const project = await projectWith({
    ...Object.fromEntries(
      Object.keys({ ...dependencies, ...devDependencies }).map((name) => [name, name]),
    ),
    ...(Number(process.versions.napi) >= 10 && { 'better-sqlite3': 'better-sqlite3-13' }),
  });
  for (const name of ['src', 'tsconfig.json'])
    cpSync(join(example, name), join(project, name), { recursive: true });
  const env = { SERVICE_URL: service.url, SERVICE_TOKEN: service.token };
  // A linked TypeORM looks for its driver in the checkout, and must get the project's instead.
  writeFileSync(
    join(project, 'driver.cjs'),
    `require.cache[${JSON.stringify(require.resolve('better-sqlite3'))}] =
      { exports: require('better-sqlite3'), loaded: true };`,
  );
  const start = `${TSC} && node --require ./driver.cjs dist/main.js`;
  const lines = (await shell(project, start, env)).trim().split('\n');
  expect(lines).toEqual([
    expect.stringMatching(/^Stored: .*"email":"Ann@example.com"/),
    'Backfill: 2 rows read, 2 written',
    'Verify: 0 missing, 0 different',
    'Found: Ann@example.com',
    'After erasure: [null,"bea@example.com","cy@example.com"]',
    expect.stringMatching(/^Stored: [^@]*"email_cipher_text"[^@]*$/),
  ]);
  const esm =
    "import { Encrypted } from 'fieldkey-client/typeorm'; import { FieldkeyModule } from 'fieldkey-client/nest'";
  await shell(project, `node --input-type=module -e "${esm}"`);
});

test('the Prisma example generates, compiles and runs', async () => {
  const project = temporaryFolder();
  const filter = (path) => !/node_modules|generated|dist/.test(path.slice(ROOT.length));
  cpSync(join(ROOT, 'examples/prisma'), project, { recursive: true, filter });
  // Without scripts, Prisma downloads no engine and SQLite is not compiled again.
  await shell(
    project,
    `cp '${tarball}' . && ${installCommandOf('docs/prisma.md')} --ignore-scripts --prefer-offline --no-audit`,
  );
  const driver = join(project, 'node_modules/better-sqlite3');
  await shell(
    project,
    `rm -r '${driver}' && ln -s '${join(ROOT, 'node_modules/better-sqlite3')}' '${driver}'`,
  );
  const env = { ...OFFLINE, SERVICE_URL: service.url, SERVICE_TOKEN: service.token };
  const lines = (await shell(project, 'npm start', env)).trim().split('\n');
  expect(lines.slice(-4)).toEqual([
    expect.stringMatching(/^Stored: \[{"name":"fk1\.[\w-]+","nameMasked":"A\*\*"}]$/),
    'Found: Ann 1990 flu',
    expect.stringMatching(/^Export: .*"email":"Ann@example.com".*"diagnosis":"flu"/),
    'After erasure: [{"name":null,"nameMasked":null,"visits":[{"diagnosis":null}]}]',
  ]);
});

test('an unsupported TypeORM is refused at the start', async () => {
  const project = await projectWith();
  const copy = join(project, 'node_modules/typeorm');
  cpSync(join(ROOT, 'node_modules/typeorm-0.3'), copy, {
    recursive: true,
    dereference: true,
    filter: (path) => !/\.(map|ts)$|0\.3\/browser/.test(path),
  });
  writeFileSync(
    join(copy, 'package.json'),
    JSON.stringify({ ...manifestOf(copy), version: '0.3.17' }),
  );
  const declare = "require('fieldkey-client/typeorm').Encrypted()(class {}.prototype, 'name')";
  writeFileSync(join(project, 'entity.js'), declare);
  const env = { NODE_PATH: join(ROOT, 'node_modules') };
  await expect(shell(project, 'node entity.js', env)).rejects.toThrow(/0\.3\.17 is not supported/);
});

import { Command } from 'commander';
import { join, relative } from 'node:path';
import { runCommandLine } from '../../src/cli/program';
import { STATUS_BY_CODE } from '../../src/common/base/errors';
import { launch, ROOT } from '../support/process';
import { eventually } from '../support/resources';
import { Store } from '../support/store';
import { apiBreaks } from './api-breaks';
import { frozenJson, RELEASES } from './released';
import { commandsOf, exportsOf } from './surface';

const surfaces = RELEASES.map((release) => [release, frozenJson(release, 'surface')]);

const HARMLESS_BREAKS = {
  5591609: [
    // Described as a string for generated clients. store.test.ts shows that a number still opens.
    'POST /decrypt: body.cipherId takes less',
    'POST /decrypt/batch: body.items[].cipherId takes less',
    // Only for a caller that asks for it, as a test below shows.
    'POST /whoami: answer 200.readsPerHour is new',
  ],
  // Only for a request that asks for them, with `select` and with `details`.
  db340a2: [
    'POST /audit/activity: answer 200.selection is new',
    'POST /subjects/record: answer 200.details is new',
  ],
};

const node = (...args) => launch(process.execPath, args, { cwd: ROOT }).finished;

describe.each(surfaces)('the service, against %s,', (release, released) => {
  let store, server;

  beforeAll(async () => {
    // An empty value counts as unset, but its name must still be known.
    const names = [...released.settings, 'FIELDKEY_NO_SUCH_SETTING'];
    store = await Store.create();
    store.env = { ...Object.fromEntries(names.map((name) => [name, ''])), ...store.env };
    server = await store.serve();
  });

  test('offers every route and field, and its answers have gained none', async () => {
    const document = await server.as().ok('GET', '/openapi.json');
    expect(apiBreaks(frozenJson(release, 'openapi'), document)).toEqual(HARMLESS_BREAKS[release]);
  });

  test('tells the oldest user service nothing new about a caller', async () => {
    const flags = '--namespace users --reads-per-hour 5';
    const token = await store.client('user-service', undefined, flags);
    const answer = await eventually(() => server.as(token).ok('POST', '/whoami', { token }));
    const { properties } = frozenJson(RELEASES[0], 'openapi').components.schemas
      .IdentityWithConditions;
    expect(Object.keys(answer)).toEqual(Object.keys(properties));
  });

  test('knows every setting', async () => {
    await eventually(() => expect(server.stdout).toContain('"listening"'));
    const unknown = server.logs().filter(({ msg }) => msg.startsWith('not a setting'));
    expect(unknown.map(({ name }) => name)).toEqual(['FIELDKEY_NO_SUCH_SETTING']);
  });

  test('keeps the status of every error code', () => {
    expect(STATUS_BY_CODE).toMatchObject(released.errorCodes);
  });
});

test('the comparison of OpenAPI documents sees each kind of break', () => {
  const changed = frozenJson(RELEASES[0], 'openapi');
  const { EncryptRequest, Encrypted } = changed.components.schemas;
  delete changed.paths['/shred'];
  delete EncryptRequest.properties.aad;
  EncryptRequest.properties.encoding.enum.pop();
  EncryptRequest.properties.ttlSeconds.maximum = 60;
  EncryptRequest.properties.harmless = { type: 'string' };
  EncryptRequest.required.push('subject');
  Encrypted.properties.cipherId.type = 'integer';
  Encrypted.properties.version = { type: 'integer' };
  Encrypted.required = ['cipherId'];
  const breaks = apiBreaks(frozenJson(RELEASES[0], 'openapi'), changed);
  expect(breaks.filter((text) => !text.includes('/batch')).sort()).toEqual([
    'POST /encrypt: answer 200.cipherId has another type',
    'POST /encrypt: answer 200.cipherText may be absent',
    'POST /encrypt: answer 200.version is new',
    'POST /encrypt: body.aad is gone',
    'POST /encrypt: body.encoding takes less',
    'POST /encrypt: body.subject is now required',
    'POST /encrypt: body.ttlSeconds takes less',
    'POST /shred: is gone',
  ]);
});

describe('the command line', () => {
  let commands;

  // Read in this process, since asking each command for its help would take a minute.
  beforeAll(() => {
    const parse = jest.spyOn(Command.prototype, 'parseAsync').mockResolvedValue(undefined);
    runCommandLine();
    commands = commandsOf(parse.mock.contexts[0]);
  });

  const cases = surfaces.flatMap(([release, { commands }]) =>
    Object.entries(commands).map(([words, old]) => [words, release, old]),
  );

  test.each(cases)('"%s" takes what it took in %s', (words, _release, old) => {
    const now = commands[words];
    for (const [name, { choices, isMandatory, ...flag }] of Object.entries(old.flags)) {
      expect(now.flags).toMatchObject({ [name]: flag });
      expect(now.flags[name].choices ?? choices ?? []).toEqual(
        expect.arrayContaining(choices ?? []),
      );
      if (!isMandatory) expect(now.flags).toMatchObject({ [name]: { isMandatory } });
    }
    const added = Object.keys(now.flags).filter((name) => !old.flags[name]);
    expect(added.filter((name) => now.flags[name].isMandatory)).toEqual([]);
    expect(now.arguments.length).toBeGreaterThanOrEqual(old.arguments.length);
    expect(now.arguments.lastIndexOf('required')).toBeLessThanOrEqual(
      old.arguments.lastIndexOf('required'),
    );
  });

  test('still runs from the path that service units name', async () => {
    const { status, stdout } = await node('dist/src/cli/main.js', '--help');
    expect([status, stdout]).toEqual([0, expect.stringContaining('Usage: fieldkey')]);
  });
});

const entries = surfaces.flatMap(([release, released]) =>
  Object.keys(released.values).map((entry) => [entry, release, released]),
);

describe.each(entries)('%s of %s', (entry, _release, released) => {
  test('exports the same values to CommonJS and to ESM', async () => {
    const script = `import('${entry}').then((esm) =>
      console.log(JSON.stringify([require('${entry}'), esm].map(Object.keys))))`;
    const all = expect.arrayContaining(released.values[entry]);
    expect(JSON.parse((await node('-e', script)).stdout)).toEqual([all, all]);
  });

  test('declares the same types, methods and options', () => {
    const built = relative(join(ROOT, 'dist'), require.resolve(entry));
    const declared = exportsOf(join(ROOT, built.replace(/\.js$/, '.ts')));
    const offered = released.declarations[entry].filter((name) => !name.endsWith('.#private'));
    expect(offered.filter((name) => !declared.includes(name))).toEqual([]);
  });
});

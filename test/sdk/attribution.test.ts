import { Controller, HttpCode, Inject, Module, Post } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { FieldkeyClient } from '../../src/sdk/client';
import { FieldkeyModule } from '../../src/sdk/nest';
import { caller } from '../support/http';
import { onCleanUp, temporaryFolder } from '../support/resources';
import { startRelay, startService } from './sealed/service';

let store, server, connect, client;

beforeAll(async () => {
  ({ store, server, connect } = await startService());
  client = connect('app');
});

const trailOf = async (subject) =>
  (await client.audit({ subject })).items
    .map(({ operation, actor, reason }) => `${operation} ${actor} ${reason}`)
    .reverse();

describe('withContext', () => {
  test('every call inside inherits it, unless it has its own', async () => {
    const value = { data: 'x', subject: 'ann' };
    const [encrypted, [sealed]] = [await client.encrypt(value), await client.seal([value])];
    await client.withContext({ actor: 'bo', reason: 'ticket' }, async () => {
      await client.decrypt(encrypted);
      await client.decryptBatch([{ ...encrypted, reason: 'own' }]);
      await client.withContext({ actor: 'inner' }, () => client.open([{ sealed }]));
      await client.shred({ subject: 'ann', category: 'default' });
    });
    await client.decrypt(encrypted);
    expect((await trailOf('ann')).slice(2)).toEqual([
      'decrypt bo ticket',
      'decrypt bo own',
      'open inner ticket',
      'shred bo ticket',
      'decrypt null null',
    ]);
  });

  test('a query that runs only when awaited is inside it too', async () => {
    const [sealed] = await client.seal([{ data: 'x', subject: 'lazy' }]);
    const query = { then: (...handlers) => client.open([{ sealed }]).then(...handlers) };
    expect(await client.withContext({ actor: 'bo' }, () => query)).toEqual([{ data: 'x' }]);
    expect(await trailOf('lazy')).toContain('open bo null');
  });

  test.each([ExpressAdapter, FastifyAdapter])(
    'as Nest middleware and interceptor on %p',
    async (Adapter) => {
      const [sealed] = await client.seal([{ data: 'x', subject: Adapter.name }]);
      @Controller()
      class Reader {
        @Inject(FieldkeyClient) client;
        @Post() @HttpCode(200) read() {
          return this.client.open([{ sealed }]);
        }
      }
      @Module({
        imports: [
          FieldkeyModule.forRoot({
            url: server.url,
            token: await store.client(Adapter.name, 'decrypt', '--namespace app'),
          }),
        ],
        controllers: [Reader],
      })
      class Root {
        configure(consumer) {
          consumer
            .apply((request, _response, next) =>
              client.withContext({ actor: request.headers.user }, next),
            )
            .forRoutes('{*path}');
        }
      }
      const app = await NestFactory.create(Root, new Adapter(), { logger: false });
      onCleanUp(() => app.close());
      app.useGlobalInterceptors({
        intercept: (context, next) =>
          client.withContext({ reason: context.getHandler().name }, () => next.handle()),
      });
      await app.listen(0, '127.0.0.1');
      const api = caller(await app.getUrl());
      await Promise.all(['a', 'b'].map((user) => api.post('/', { user }, { user })));
      await api.post('/', {});
      expect((await trailOf(Adapter.name)).slice(1).sort()).toEqual([
        'open a read',
        'open b read',
        'open null read',
      ]);
    },
  );
});

test('a search by subject puts none into a URL', async () => {
  const relay = await startRelay(server.url);
  await client.seal([{ data: 'x', subject: 'private' }]);
  const { items } = await connect('app', { url: relay.url }).audit({
    subject: 'private',
    limit: 1,
  });
  expect([items[0].operation, relay.requests[0].path]).toEqual(['seal', '/audit/search']);
});

describe('tokens', () => {
  let one, two;

  beforeAll(async () => ([one, two] = [await store.client('one'), await store.client('two')]));

  test('tokenFile follows the file, also when its link is replaced', async () => {
    const folder = temporaryFolder();
    const [tokenFile, first, second, link] = ['token', '1', '2', 'new'].map((name) =>
      join(folder, name),
    );
    writeFileSync(first, `${one}\n`);
    symlinkSync(first, tokenFile);
    const own = connect(undefined, { tokenFile });
    const seen = [];
    for (const change of [
      () => {},
      () => writeFileSync(first, ''),
      () => [writeFileSync(second, two), symlinkSync(second, link), renameSync(link, tokenFile)],
      () => rmSync(second),
      () => writeFileSync(second, one),
    ]) {
      change();
      seen.push((await own.whoami()).client);
    }
    expect(seen).toEqual(['one', 'one', 'two', 'two', 'one']);
  });

  test('a function is asked for each request, within the limits of the call', async () => {
    const answers = [
      one,
      Promise.resolve(two),
      'two words',
      new Promise(() => {}),
      new Promise(() => {}),
    ];
    const own = connect(undefined, { token: () => answers.shift() });
    expect([(await own.whoami()).client, (await own.whoami()).client]).toEqual(['one', 'two']);
    await expect(own.whoami()).rejects.toThrow('The token function must give a token');
    await expect(own.whoami({ deadlineMs: 20 })).rejects.toMatchObject({ code: 'timeout' });
    const controller = new AbortController();
    const call = own.whoami({ signal: controller.signal });
    controller.abort();
    await expect(call).rejects.toMatchObject({ name: 'AbortError' });
  });

  test('bad options are named, and no token with them', () => {
    for (const [options, message] of [
      [{}, 'token must be'],
      [{ token: one, tokenFile: __filename }, 'not both'],
      [{ tokenFile: one }, 'cannot be read (ENOENT)'],
      [{ tokenFile: __filename }, 'one token and nothing else'],
      [{ token: one, local: 'true' }, 'local must be'],
      [{ token: one, maxLeasedKeys: NaN }, 'maxLeasedKeys must be'],
    ]) {
      let printed;
      try {
        connect(undefined, options);
      } catch (error) {
        printed = inspect(error);
      }
      expect(printed).toContain(message);
      expect(printed).not.toContain(one);
    }
  });
});

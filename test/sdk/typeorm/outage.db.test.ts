import { PrimaryGeneratedColumn } from 'typeorm';
import { FieldkeyClient } from '../../../src/sdk/client';
import { Encrypted } from '../../../src/sdk/typeorm';
import { eventually, onCleanUp, times } from '../../support/resources';
import { startProxy } from '../../support/tcp-proxy';
import { defineEntity, useApplication } from './application';

const app = useApplication();
const Guest = defineEntity('Guest', 'guest', {
  id: PrimaryGeneratedColumn(),
  name: Encrypted({ blindIndex: true }),
});

/** Without a deadline, this client would wait longer than any test. */
async function openBehindProxy(plugin, options) {
  const proxy = await startProxy(Number(new URL(app.service.url).port));
  const client = new FieldkeyClient({
    ...app.service,
    url: `http://127.0.0.1:${proxy.port}`,
    timeoutMs: 600_000,
    ...options,
  });
  onCleanUp(() => client.close());
  return { proxy, client, ...(await app.open([Guest], { client, plugin, poolSize: 4 })) };
}

test('with the service hung, saves give the pool back, and work again when it returns', async () => {
  const { proxy, source, rows } = await openBehindProxy({ deadlineMs: undefined });
  proxy.hold();
  const saves = Promise.all(times(12, () => rows.save({ name: 'Ann' }).catch((error) => error)));
  expect(await source.query("SELECT 'yes' AS free")).toEqual([{ free: 'yes' }]);
  const errors = await saves;
  expect(errors[0]).toMatchObject({
    code: 'timeout',
    message: expect.stringContaining('deadline of 3000 ms'),
  });
  expect(errors.filter(({ code }) => code !== 'timeout' && code !== 'unavailable')).toEqual([]);
  await expect(rows.save({ name: 'Ann' })).rejects.toThrow(/is down/);
  expect([await source.query("SELECT 'yes' AS free"), await app.count('guest')]).toEqual([
    [{ free: 'yes' }],
    0,
  ]);
  proxy.release({ lose: true });
  await eventually(() => rows.save({ name: 'Ann' }));
});

test('every call that holds a connection has a deadline, and one that is set counts everywhere', async () => {
  const deadlines = async (plugin, options) => {
    const { client, source, rows, fields } = await openBehindProxy(plugin, options);
    const seen = [];
    client.request = (path, body, call) => {
      seen.push(call.deadlineMs);
      return app.client.request(path, body);
    };
    const during = async (work) => {
      seen.length = 0;
      await work();
      return [...new Set(seen)];
    };
    const { id } = await rows.save({ name: 'Ann' });
    return [
      await during(() => rows.insert({ name: 'Bea' })),
      await during(() => source.transaction((manager) => manager.save(Guest, { id, name: 'Cy' }))),
      await during(() => rows.findOneBy({ id })),
      await during(() => fields.eraseValues(Guest, id)),
      await during(() => fields.where(Guest, { name: 'Ann' })),
    ];
  };
  expect(await deadlines({ deadlineMs: undefined })).toEqual([
    [3000],
    [3000],
    [5000],
    [3000],
    [5000],
  ]);
  expect(await deadlines({ deadlineMs: undefined }, { deadlineMs: 900 })).toEqual([
    [900],
    [900],
    [900],
    [900],
    [900],
  ]);
  expect(await deadlines({ deadlineMs: 9000 })).toEqual(times(5, () => [9000]));
});

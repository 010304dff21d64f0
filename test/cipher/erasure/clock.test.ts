import { writeFileSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { advance } from '../../../src/cipher/erasure/clock-watch';
import { DAY, HOUR, MINUTE } from '../../../src/common/base/time';
import { outcome } from '../../support/http';
import { eventually, sleep } from '../../support/resources';
import { idBytes, Store } from '../../support/store';

const YEAR = 365 * DAY;

/** How far the trusted time is ahead of the true one, after the clock was off by each in turn. */
function errorAfter(...periods) {
  let now = 2e12;
  let state = { trusted: now };
  for (const [offset, length] of periods)
    for (const end = now + length; now < end;)
      state = advance(state, MINUTE, (now += MINUTE) + offset);
  return state.trusted - now;
}

test.each([
  ['a leap that lasts an hour', [[YEAR, HOUR]], 0],
  ['a leap of a day', [[DAY, HOUR]], 0],
  [
    'two leaps with a correction between',
    [
      [YEAR, HOUR],
      [0, MINUTE],
      [YEAR, HOUR],
    ],
    0,
  ],
  [
    'a leap back and its correction',
    [
      [-YEAR, HOUR],
      [0, MINUTE],
    ],
    0,
  ],
  [
    'a leap back, and then a downtime',
    [
      [-YEAR, 30 * MINUTE],
      [DAY, 70 * MINUTE],
    ],
    DAY,
  ],
  ['a leap that stays', [[YEAR, 2 * HOUR]], YEAR],
  [
    'a leap late in the doubt about another',
    [
      [DAY, HOUR],
      [YEAR, HOUR],
    ],
    DAY,
  ],
  ['drift', [[MINUTE, MINUTE]], MINUTE],
])('the trusted time after %s', (_, periods, error) => expect(errorAfter(...periods)).toBe(error));

test('a leap of a year, while running and across a restart, refuses but destroys nothing', async () => {
  const store = await Store.create();
  const [preload, offset] = ['clock.js', 'offset'].map((name) => join(store.folder, name));
  const setClock = (ms) => {
    writeFileSync(`${offset}.new`, `${ms}`);
    renameSync(`${offset}.new`, offset);
  };
  setClock(0);
  writeFileSync(
    preload,
    `const { now } = Date;
    Date.now = () => now() + Number(require('node:fs').readFileSync(${JSON.stringify(offset)}, 'utf8'));`,
  );
  store.env.NODE_OPTIONS = `--require "${preload}"`;
  const token = await store.client('app');
  await store.json('namespace set app --undo-window 7d');
  let server = await store.serve();
  const [lasting, waiting] = await server.as(token).encryptAll([
    { data: 'x', ttlSeconds: 86_400 },
    { data: 'y', subject: 'ann' },
  ]);
  await server.as(token).ok('POST', '/shred', { subject: 'ann' });
  const isKept = ({ cipherId }) =>
    store.count('keys', 'record_keys WHERE id = ? AND wrapped_key IS NOT NULL', [
      idBytes(cipherId),
    ]);

  async function expectNothingLost() {
    const api = server.as(token);
    expect(outcome(await api.decrypt(lasting))).toBe('410 key_destroyed');
    await eventually(() => expect(server.stdout).toContain('the clock has leapt'));
    // This one lives out its time under the wrong clock, which shows that the sweep has run.
    await sleep(10);
    const brief = await api.encrypt('z', { ttlSeconds: 1 });
    await eventually(async () => expect(await isKept(brief)).toBe(0));
    expect([await isKept(lasting), await isKept(waiting)]).toEqual([1, 1]);
  }

  setClock(YEAR);
  await expectNothingLost();
  await server.stop();
  server = await store.serve();
  await expectNothingLost();
  setClock(0);
  await eventually(() => expect(server.stdout).toContain('the clock is trusted again'));
  expect((await server.as(token).decrypt(lasting)).body).toEqual({ data: 'x' });
});

import assert from 'node:assert/strict';
import fc from 'fast-check';
import { finalizeErasures } from '../../../../src/app/backup/finalize';
import { Namespaces } from '../../../../src/cipher/erasure/namespaces';
import { WaitingShreds } from '../../../../src/cipher/erasure/waiting-shreds';
import { KeyRotation } from '../../../../src/cipher/maintenance/key-rotation';
import { DAY, MINUTE } from '../../../../src/common/base/time';
import { snapshot } from '../../../app/backup/snapshot';
import { idBytes } from '../../../support/store';

// Deadlines fall half-way between two waits, so the hours that other commands take decide nothing.
const WAIT = 10 * DAY;
const TTL = 15 * DAY;
const WINDOWS = [0, 15 * DAY, 35 * DAY];

const origin = { namespace: null, client: '(cli)', requestId: 'model' };
const noProgress = { expect() {}, advance() {} };
let requests = 0;

const index = fc.nat(7);
/** Low numbers pick the newest. */
const pick = (list, at) => list.at(-1 - (at % list.length));
const subjects = fc.constantFrom('ann', 'bob');
const clients = fc.constantFrom('a', 'b');

/** A command with these arguments. The service is compared with the model after each. */
function command(name, args, run, check = () => true) {
  return fc.record(args).map((values) => ({
    check,
    run: async (model, service) => {
      await run(model, service, values);
      await compare(model, service);
    },
    toString: () => `${name}(${fc.stringify({ ...values })})`,
  }));
}

async function compare(model, service) {
  if (model.values.length === 0) return;
  const results = await service.as().decryptAll(model.values.map(({ sealed }) => sealed));
  model.values.forEach((value, at) => {
    const { data, error } = results[at];
    if (model.mustBeReadable(value)) assert.equal(data ?? error.code, value.data);
    else if (model.mustBeRefused(value)) assert.ok(error, `${value.data} is readable`);
    if (error) assert.match(error.code, /^key_(destroyed|not_found)$/);
  });
}

async function runTasks(model, service) {
  await service.runTasks();
  const due = model.values.filter((value) => model.mustBeDestroyed(value));
  const ids = due.map(({ sealed }) => idBytes(sealed.cipherId));
  const kept = `record_keys WHERE wrapped_key IS NOT NULL AND id IN (${ids.map(() => '?')})`;
  if (ids.length > 0)
    assert.equal(await service.store.count('keys', kept, ids), 0, 'a key is not destroyed');
}

async function pass(model, service, ms) {
  service.skipped += ms;
  model.isSettled = true;
  await runTasks(model, service);
}

async function shred(model, service, client, body, values) {
  const requestId = `request-${(requests += 1)}`;
  const { status } = await service.as(client).post('/shred', body, { 'x-request-id': requestId });
  assert.equal(status, 200);
  model.shredded({ client, requestId, subject: body.subject }, values);
}

export async function setWindow(model, service, windowMs) {
  await service.get(Namespaces).set(origin, 'app', { undoWindowSeconds: windowMs / 1000 });
  model.windowMs = windowMs;
}

export async function backUp(model, service) {
  model.backedUp({ putBack: await snapshot(service.store, 'keys') });
}

async function undo(model, service, selection, reach) {
  await service.get(WaitingShreds).undo(origin, 'app', selection);
  model.undone(reach);
}

const hasValues = (model) => model.values.length > 0;
const hasShreds = (model) => model.shreds.length > 0;

const encrypt = command(
  'encrypt',
  { subject: subjects, ttl: fc.constantFrom(undefined, undefined, TTL) },
  async (model, service, { subject, ttl }) => {
    const value = { data: `value ${model.values.length}`, subject: model.prefix + subject };
    const ttlSeconds = ttl && ttl / 1000;
    const sealed = await service.as().encrypt(value.data, { subject: value.subject, ttlSeconds });
    model.encrypted({ ...value, sealed }, ttl);
  },
);

const shredByIds = command(
  'shredByIds',
  { client: clients, which: fc.array(index, { minLength: 1, maxLength: 2 }) },
  (model, service, { client, which }) => {
    const values = which.map((at) => pick(model.values, at));
    const cipherIds = values.map(({ sealed }) => sealed.cipherId);
    return shred(model, service, client, { cipherIds }, values);
  },
  hasValues,
);

const shredBySubject = command(
  'shredBySubject',
  { client: clients, subject: subjects },
  (model, service, { client, subject: name }) => {
    const subject = model.prefix + name;
    const values = model.values.filter((value) => value.subject === subject);
    return shred(model, service, client, { subject }, values);
  },
);

const undoRequest = command(
  'undoRequest',
  { which: fc.nat(2) },
  (model, service, { which }) => {
    const { requestId } = pick(model.shreds, which);
    return undo(model, service, { requestId }, (shred) => shred.requestId === requestId);
  },
  hasShreds,
);

const undoClient = command(
  'undoClient',
  { client: clients },
  (model, service, { client }) =>
    undo(model, service, { client, since: model.startedAt }, (shred) => shred.client === client),
  hasShreds,
);

const undoSubject = command(
  'undoSubject',
  { subject: subjects },
  (model, service, { subject: name }) => {
    const subject = model.prefix + name;
    // A store that lacks a key may not know whose it is.
    const reach = (shred, value) =>
      value.subject === subject && (!!shred.subject || model.present.has(value) || 'perhaps');
    return undo(model, service, { subject }, reach);
  },
  hasShreds,
);

const window = command('window', { ms: fc.constantFrom(...WINDOWS) }, (model, service, { ms }) =>
  setWindow(model, service, ms),
);

const wait = command('wait', { times: fc.constantFrom(1, 2) }, (model, service, { times }) =>
  pass(model, service, times * WAIT),
);

const sweep = command('sweep', {}, runTasks);

const rotate = command('rotate', {}, async (_, service) => {
  assert.deepEqual((await service.get(KeyRotation).rotate(origin, noProgress)).damaged, []);
});

const finalize = command('finalize', {}, (_, service) => {
  service.addRootKey();
  return finalizeErasures(service.server.app, origin, noProgress, {});
});

const backup = command('backup', {}, backUp);

const restore = command('restore', { which: index }, async (model, service, { which }) => {
  const chosen = pick(model.backups, which);
  await service.server.stop();
  chosen.putBack();
  await service.serve();
  model.restored(chosen);
});

const restart = command('restart', {}, async (_, service) => {
  await service.server.stop();
  await service.serve();
});

const weighted = (...pairs) =>
  fc.oneof(...pairs.map(([weight, arbitrary]) => ({ weight, arbitrary })));

const anyTime = weighted(
  [12, encrypt],
  [6, shredByIds],
  [6, shredBySubject],
  [6, undoRequest],
  [2, undoClient],
  [2, undoSubject],
  [3, window],
  [6, backup],
  [2, sweep],
  [1, rotate],
  [1, finalize],
  [1, restart],
);

const leap = command(
  'leap',
  {
    days: fc.constantFrom(-400, -22, 22, 400),
    during: fc.array(anyTime, { maxLength: 5, size: 'max' }),
  },
  async (model, service, { days, during }) => {
    await settle(model, service);
    model.leap = service.leap = days * DAY;
    for (const inner of during) if (inner.check(model)) await inner.run(model, service);
    await pass(model, service, 30 * MINUTE);
    model.leap = service.leap = 0;
    await runTasks(model, service);
  },
);

/** Lets the service trust its clock again. */
export function settle(model, service) {
  return pass(model, service, model.isSettled ? MINUTE : 66 * MINUTE);
}

export const sequences = fc.record({
  windowMs: fc.constantFrom(...WINDOWS),
  commands: fc.array(weighted([48, anyTime], [4, wait], [6, restore], [3, leap]), {
    minLength: 1,
    maxLength: 30,
    size: 'max',
  }),
});

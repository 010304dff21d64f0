import assert from 'node:assert/strict';
import fc from 'fast-check';
import { finalizeErasures } from '../../../../src/app/backup/finalize';
import { Namespaces } from '../../../../src/cipher/erasure/namespaces';
import { WaitingShreds } from '../../../../src/cipher/erasure/waiting-shreds';
import { KeyRotation } from '../../../../src/cipher/maintenance/key-rotation';
import { DAY, MINUTE } from '../../../../src/common/base/time';
import { formatCipherId } from '../../../../src/crypto/cipher-id';
import { keyIdOf, parseSealed } from '../../../../src/sdk/client/sealed-value';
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
const categories = fc.constantFrom('contact', 'health');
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
  const singles = model.values.filter(({ category }) => !category);
  const sealed = model.values.filter(({ category }) => category);
  const read = async (path, items) =>
    items.length > 0 ? (await service.as().ok('POST', path, { items })).results : [];
  const results = [
    ...(await read(
      '/decrypt/batch',
      singles.map(({ stored }) => stored),
    )),
    ...(await read(
      '/open',
      sealed.map(({ stored }) => stored),
    )),
  ];
  [...singles, ...sealed].forEach((value, at) => {
    const { data, error } = results[at];
    if (model.mustBeReadable(value)) assert.equal(data ?? error.code, value.data);
    else if (model.mustBeRefused(value)) assert.ok(error, `${value.data} is readable`);
    if (error) assert.match(error.code, /^key_(destroyed|not_found)$/);
  });
}

async function runTasks(model, service) {
  await service.runTasks();
  const due = model.values.filter((value) => model.mustBeDestroyed(value));
  const ids = due.map(({ keyId }) => idBytes(keyId));
  const kept = `record_keys WHERE wrapped_key IS NOT NULL AND id IN (${ids.map(() => '?')})`;
  if (ids.length > 0)
    assert.equal(await service.store.count('keys', kept, ids), 0, 'a key is not destroyed');
}

async function pass(model, service, ms) {
  service.skipped += ms;
  model.isSettled = true;
  await runTasks(model, service);
}

async function post(service, client, path, body) {
  const requestId = `request-${(requests += 1)}`;
  const answer = await service.as(client).post(path, body, { 'x-request-id': requestId });
  return { ...answer, request: { client, requestId } };
}

/** A hold must refuse the shred of a readable value that it covers, and may refuse only if it could cover one. */
function isRefused(model, code, values, mayRefuse) {
  const isKept = (value) => model.holdsOn(value).length > 0 && model.mustBeReadable(value);
  if (code === undefined) assert.ok(!values.some(isKept), 'a held key was shredded');
  else assert.equal(code, mayRefuse ? 'subject_held' : undefined);
  return code !== undefined;
}

function shreddedSubject(model, request, { subject, category, close }, code) {
  const isMeant = (other) =>
    other.subject === subject && (!category || other.category === category);
  const values = model.values.filter(isMeant);
  const mayRefuse = model.holds.some((hold) =>
    isMeant({ ...hold, category: hold.category ?? category }),
  );
  if (!isRefused(model, code, values, mayRefuse))
    model.shredded({ ...request, subject }, values, close ? [subject] : []);
}

/** Undefined if the subject is closed. */
async function storeValue(model, service, path, body, subject) {
  const answer = await service.as().post(path, body);
  const isClosed = model.isClosed(subject);
  if (isClosed !== 'perhaps') assert.equal(answer.status, isClosed ? 409 : 200);
  if (answer.status === 200) return answer.body;
  assert.equal(answer.body.code, 'subject_closed');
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
    const stored = await storeValue(
      model,
      service,
      '/encrypt',
      { ...value, ttlSeconds },
      value.subject,
    );
    if (stored) model.encrypted({ ...value, stored, keyId: stored.cipherId }, ttl);
  },
);

// The values under one key share its fate, so the model follows the first.
const seal = command(
  'seal',
  { subject: subjects, category: categories },
  async (model, service, { subject, category }) => {
    const value = {
      data: `value ${model.values.length}`,
      subject: model.prefix + subject,
      category,
    };
    const answer = await storeValue(model, service, '/seal', { items: [value] }, value.subject);
    if (!answer) return;
    const [stored] = answer.results;
    const keyId = formatCipherId(keyIdOf(parseSealed(stored.sealed)));
    const first = model.values.find((other) => other.keyId === keyId);
    if (!first) return model.encrypted({ ...value, stored, keyId });
    assert.deepEqual([first.subject, first.category], [value.subject, category]);
    assert.ok(!model.mustBeRefused(first), 'an erased key was used again');
  },
);

const shredByIds = command(
  'shredByIds',
  { client: clients, which: fc.array(index, { minLength: 1, maxLength: 2 }) },
  async (model, service, { client, which }) => {
    const values = which.map((at) => pick(model.values, at));
    const cipherIds = values.map(({ keyId }) => keyId);
    const { body, request } = await post(service, client, '/shred', { cipherIds });
    const mayRefuse = values.some((value) => model.holdsOn(value).length > 0);
    if (!isRefused(model, body.code, values, mayRefuse)) model.shredded(request, values);
  },
  hasValues,
);

const shredOptions = fc.constantFrom({}, {}, { category: 'health' }, { close: true });

const shredBySubject = command(
  'shredBySubject',
  { client: clients, subject: subjects, options: shredOptions },
  async (model, service, { client, subject, options }) => {
    const shred = { subject: model.prefix + subject, ...options };
    const { body, request } = await post(service, client, '/shred', shred);
    shreddedSubject(model, request, shred, body.code);
  },
);

const shredBatch = command(
  'shredBatch',
  { client: clients, options: shredOptions },
  async (model, service, { client, options }) => {
    const subjects = ['ann', 'bob'].map((name) => model.prefix + name);
    const { body, request } = await post(service, client, '/shred/batch', { subjects, ...options });
    for (const [at, subject] of subjects.entries())
      shreddedSubject(model, request, { subject, ...options }, body.results[at].error?.code);
  },
);

const hold = command(
  'hold',
  { subject: subjects, category: fc.constantFrom(undefined, undefined, 'health') },
  async (model, service, { subject, category }) => {
    const scope = { subject: model.prefix + subject, category };
    model.held({
      ...scope,
      ...(await service.as().ok('POST', '/holds', { ...scope, reason: 'a case' })),
    });
  },
);

const release = command(
  'release',
  { which: index },
  async (model, service, { which }) => {
    const [{ id }] = model.holds.splice(which % model.holds.length, 1);
    await service.as().ok('POST', '/holds/release', { id, reason: 'settled' });
  },
  (model) => model.holds.length > 0,
);

const reopen = command(
  'reopen',
  { subject: subjects },
  async (model, service, { subject: name }) => {
    const subject = model.prefix + name;
    const { reopened } = await service.as().ok('POST', '/subjects/reopen', { subject });
    if (model.isClosed(subject) !== 'perhaps') assert.equal(reopened, model.isClosed(subject));
    model.reopened(subject);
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
  [10, encrypt],
  [6, seal],
  [1, shredBatch],
  [3, hold],
  [4, release],
  [3, reopen],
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
  commands: fc.array(weighted([60, anyTime], [4, wait], [6, restore], [3, leap]), {
    minLength: 1,
    maxLength: 30,
    size: 'max',
  }),
});

import { deepStrictEqual, ok } from 'node:assert/strict';
import { caller, outcome } from '../support/http';
import { eventually, onCleanUp, sleep, times } from '../support/resources';
import { checkTrail, KEEPS_SERVING, NOT_LOST, STAYS_ERASED } from './guarantees';
import { native } from './routes';

const WORKERS = 12;
const PAUSE_MS = 400;
const MAX_VALUES = 200_000;
const VALUES_PER_CHECK = 200;

/** What a decrypt may find. A shred that got no answer may still happen, at any later time. */
const ALLOWED = {
  live: ['its value'],
  shredded: ['key_destroyed'],
  'perhaps shredded': ['its value', 'key_destroyed'],
};

/** Drives load and notes what was acknowledged, to hold the service to it afterwards. */
export class Ledger {
  values = [];
  /** How many plaintexts left, by operation and request id. */
  released = new Map();
  breaches = new Set();
  counts = { acknowledged: 0, unavailable: 0, disconnected: 0, values: 0, shreds: 0, released: 0 };
  longestWaitMs = 0;
  #named = 0;
  #awaited = 0;
  #workers = [];
  #isRunning = false;

  /**
   * Requests go to any of `urls`. Unless it is `idle`, it starts at once. It runs at full speed
   * while `progress` is awaited, and so at a fault that follows, and otherwise leaves the CPU to others.
   */
  constructor(store, token, urls, { userUrls = urls, idle = false } = {}) {
    Object.assign(this, { store, token, urls, userUrls });
    onCleanUp(() => this.stop());
    const route = native(token);
    if (idle) return;
    this.drive(WORKERS, async () => {
      await this.#writeAndRead(route);
      if (this.#awaited === 0) await sleep(PAUSE_MS);
    });
  }

  drive(workers, step) {
    this.#isRunning = true;
    this.#workers = times(workers, async () => {
      while (this.#isRunning && this.values.length < MAX_VALUES) await step();
    });
  }

  async stop() {
    this.#isRunning = false;
    await Promise.all(this.#workers);
  }

  async progress(operations = 150) {
    const target = this.counts.acknowledged + operations;
    this.#awaited += 1;
    await eventually(() => ok(this.counts.acknowledged > target, 'Nothing is answered'));
    this.#awaited -= 1;
  }

  breach(guarantee, detail) {
    this.breaches.add(`${guarantee}: ${detail}`);
  }

  release(operation, { headers }, count = 1) {
    this.released.set(`${operation} ${headers['x-request-id']}`, count);
    this.counts.released += count;
  }

  /** Gives nothing after a 503 or a lost connection, the two answers that a fault may cause. */
  async call(method, path, body, { token = this.token, headers } = {}) {
    const urls = path.startsWith('/users') ? this.userUrls : this.urls;
    const started = performance.now();
    const answer = await caller(urls[Math.floor(Math.random() * urls.length)], token)
      .call(method, path, body, headers)
      .catch(() => undefined);
    this.longestWaitMs = Math.max(this.longestWaitMs, performance.now() - started);
    if (answer && answer.status < 500) {
      this.counts.acknowledged += 1;
      return answer;
    }
    if (!answer) this.counts.disconnected += 1;
    else if (answer.status === 503) this.counts.unavailable += 1;
    else this.breach(KEEPS_SERVING, `${method} ${path} gave ${outcome(answer)}`);
    await sleep(25);
    return undefined;
  }

  /** The same, for a request that has only one right status. */
  async expect(status, method, path, ...more) {
    const answer = await this.call(method, path, ...more);
    if (!answer || answer.status === status) return answer;
    this.breach(KEEPS_SERVING, `${method} ${path} gave ${outcome(answer)}`);
    return undefined;
  }

  /** Each value is its own AAD and subject. Gives those that were acknowledged. */
  async encrypt(route, count = 1) {
    const values = times(count, () => ({ route, data: `value ${this.#named++}`, state: 'live' }));
    const answer = await this.expect(200, 'POST', ...route.encrypt(values), route);
    if (!answer) return [];
    const results = route.resultsOf(answer.body);
    values.forEach((value, at) => (value.sealed = route.sealedOf(results[at])));
    this.values.push(...values);
    this.counts.values += count;
    return values;
  }

  /** For values of one route that nobody is changing. Says whether there was an answer. */
  async decrypt(values) {
    const [{ route }] = values;
    const answer = await this.call('POST', ...route.decrypt(values), route);
    if (!answer) return false;
    const results = route.resultsOf(answer.body);
    this.release(route.operation ?? 'decrypt', answer, results.filter(route.plaintextOf).length);
    values.forEach(({ data, state, history = [] }, at) => {
      const result = results[at] ?? results[0];
      const plaintext = route.plaintextOf(result);
      const found = plaintext === data ? 'its value' : (route.codeOf(result) ?? 'another value');
      if (ALLOWED[state].includes(found)) return;
      const detail = `${data} is ${state}, and gave ${found}`;
      this.breach(state === 'shredded' ? STAYS_ERASED : NOT_LOST, [detail, ...history].join('; '));
    });
    return true;
  }

  async shred(value, { bySubject = false, category, headers } = {}) {
    const { route, data, sealed } = value;
    const body = bySubject
      ? { subject: route.subjectOf(data), category }
      : { cipherIds: [sealed.cipherId] };
    value.state = 'perhaps shredded';
    if (!(await this.expect(200, 'POST', '/shred', body, { ...route, headers }))) return false;
    value.state = 'shredded';
    this.counts.shreds += 1;
    return true;
  }

  async #writeAndRead(route) {
    const [value] = await this.encrypt(route);
    if (!value) return;
    const doomed = this.counts.values % 5 === 0;
    await this.decrypt([value]);
    if (doomed) await this.shred(value);
  }

  async checkValues() {
    for (const route of new Set(this.values.map((value) => value.route))) {
      const left = this.values.filter((value) => value.route === route);
      while (left.length > 0) {
        const part = left.splice(0, VALUES_PER_CHECK);
        await eventually(async () => ok(await this.decrypt(part), 'No answer'), 90_000);
      }
    }
  }

  async settle() {
    await this.progress();
    await this.stop();
    await this.checkValues();
    await checkTrail(this);
    deepStrictEqual([...this.breaches], []);
    ok(this.counts.shreds > 0 && this.counts.released > 0);
    note({ ...this.counts, longestWaitMs: Math.round(this.longestWaitMs) });
  }
}

export function note(figures) {
  process.stdout.write(`${expect.getState().currentTestName}: ${JSON.stringify(figures)}\n`);
}

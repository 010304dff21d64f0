import { native, sealing, transit } from '../faults/routes';
import { sleep } from '../support/resources';
import { Users } from './users';

const CALLERS = 5;
const PAUSE_MS = 600;
const SURGE_MS = 120;
/** Most work falls on the newest items, which a fault has just touched. */
const RECENT = 60;

/** Mixed requests at a light pace, with a surge just before each fault so that it hits some. */
export class Traffic {
  /** Shreds in the undo window share a request id, so that one command takes many back. */
  mistake = { id: 'mistake-0', values: [] };
  holdsUsers = false;
  #mistakes = 0;
  #userWork = new Set();
  #surgeEnd = 0;
  #wake = new AbortController();

  constructor({ ledger, windowedToken }, random) {
    Object.assign(this, { ledger, random, users: new Users(ledger) });
    const { token } = ledger;
    this.windowed = [native(windowedToken), sealing(windowedToken)];
    this.routes = [native(token), sealing(token), transit(token), ...this.windowed];
  }

  start() {
    this.ledger.drive(CALLERS, async () => {
      await this.#step();
      if (performance.now() < this.#surgeEnd) return;
      await sleep(this.random.between(0, 2 * PAUSE_MS), undefined, this.#wake).catch(() => {});
    });
  }

  async surge() {
    this.#surgeEnd = performance.now() + SURGE_MS;
    this.#wake.abort();
    this.#wake = new AbortController();
    await sleep(this.random.between(5, SURGE_MS / 2));
  }

  takeMistake() {
    const { mistake } = this;
    this.mistake = { id: `mistake-${++this.#mistakes}`, values: [] };
    return mistake;
  }

  async withoutUserChanges(work) {
    this.holdsUsers = true;
    await Promise.all(this.#userWork);
    return work().finally(() => (this.holdsUsers = false));
  }

  async #step() {
    const { ledger, random } = this;
    const roll = random.between(1, 100);
    if (roll <= 25) return ledger.encrypt(random.pick(this.routes), random.pick([1, 1, 3]));
    if (roll <= 42) return this.#withOne(ledger.values, (value) => ledger.decrypt([value]));
    if (roll <= 64) return this.#withOne(ledger.values, (value) => this.#shred(value), 'live');
    if (this.holdsUsers) return sleep(10);
    const work = this.#userStep(roll);
    this.#userWork.add(work);
    await work;
    this.#userWork.delete(work);
  }

  #userStep(roll) {
    const { users } = this;
    if (roll <= 75) return users.create();
    if (roll <= 83) return this.#withOne(users.all, (user) => users.reveal(user));
    if (roll <= 92) return this.#withOne(users.all, (user) => users.change(user), 'live');
    return this.#withOne(users.all, (user) => this.#insist(() => users.erase(user)), 'live');
  }

  /** One request at a time for each item, or the ledger could not say what is right. */
  async #withOne(items, work, state) {
    const some = this.random.next() < 0.7 ? items.slice(-RECENT) : items;
    const free = some.filter((item) => !item.work);
    const item = this.random.pick(free.filter((each) => !state || each.state === state));
    if (!item) return sleep(10);
    await (item.work = work(item));
    item.work = undefined;
  }

  async #shred(value) {
    const options = {
      bySubject: !value.sealed.cipherId || this.random.next() < 0.5,
      category: this.random.pick([value.route.category, undefined]),
    };
    if (this.windowed.includes(value.route) && this.random.next() < 0.7) {
      options.headers = { 'x-request-id': this.mistake.id };
      this.mistake.values.push(value);
      value.shreddedFrom = Date.now();
    }
    await this.#insist(async () => {
      const isDone = await this.ledger.shred(value, options);
      (value.history ??= []).push(`shred ${isDone ? 200 : 'unanswered'}`);
      return isDone;
    });
  }

  /** Most callers repeat an erasure that got no answer, and some give up. */
  async #insist(attempt) {
    while (!(await attempt()) && this.random.next() < 0.7) await sleep(200);
  }
}

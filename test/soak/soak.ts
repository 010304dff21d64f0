import pLimit from 'p-limit';
import { checkTrail, KEEPS_SERVING } from '../faults/guarantees';
import { sleep } from '../support/resources';
import { Backups } from './backups';
import { Chores, CHORES } from './chores';
import { FAULTS } from './faults';
import { LAYOUTS } from './layouts';
import { planOf, seeded } from './plan';
import { Site } from './site';
import { Traffic } from './traffic';

/** Only a hang takes this long. No check depends on speed. */
const STEP_LIMIT_MS = 600_000;

/** Takes one layout through its plan. It stops at the first step that breaks a guarantee. */
export class Soak {
  site = new Site();
  faults = {};
  counts = { faults: 0, overlapping: 0, checks: 0 };
  failures = [];
  #active = new Set();
  #turns = new Map();

  constructor(name, count, seed) {
    Object.assign(this, { name, seed, layout: LAYOUTS[name] });
    this.plan = planOf(seeded(`${seed}/${name}`), count, this.layout.faults, CHORES);
  }

  /** A run that reaches `maxSeconds` skips its remaining bursts, but not the last check. */
  async run(maxSeconds) {
    try {
      await this.#step('the start', () => this.#start());
      for (const [at, burst] of this.plan.entries()) {
        if (process.uptime() > maxSeconds) break;
        if (burst.backsUpFirst) await this.#step('a backup', () => this.backups.take());
        if (burst.restoresFirst) await this.#step('a restore', () => this.#restore());
        const kinds = burst.faults.map(({ kind }) => kind).join(', ');
        await this.#step(`burst ${at + 1} (${kinds})`, () => this.#burst(burst));
      }
      await this.#step('the last check', () => this.#finish());
    } catch (error) {
      this.failures = [error.message, ...(this.site.ledger?.breaches ?? [])];
    }
    await this.site.close();
  }

  get figures() {
    const { site, traffic, chores, backups } = this;
    const parts = [this, site.ledger, traffic?.users, chores].map((part) => part?.counts);
    return Object.assign({ restores: backups?.restores }, ...parts);
  }

  async #step(name, work) {
    const timer = new AbortController();
    const hang = sleep(STEP_LIMIT_MS, undefined, timer).then(() => {
      throw new Error('it did not end');
    });
    await Promise.race([work(), hang])
      .catch(({ message }) => {
        throw new Error(`${KEEPS_SERVING}: in ${name}, ${message}`);
      })
      .finally(() => timer.abort());
    if (this.site.ledger.breaches.size > 0) throw new Error(`Found in ${name}`);
  }

  async #start() {
    const { site } = this;
    await site.start(this.layout);
    this.traffic = new Traffic(site, seeded(`${this.seed}/${this.name}/traffic`));
    this.chores = new Chores(site, this.traffic);
    this.backups = new Backups(site, this.traffic);
    await site.recovered();
    this.traffic.start();
    await this.#work(80);
  }

  async #burst({ faults, chore }) {
    if (chore) this.chores.begin(chore);
    await Promise.all(faults.map((fault) => this.#inject(fault)));
    await this.site.recovered();
    await this.#work(40);
  }

  async #work(operations) {
    const { counts } = this.site.ledger;
    const target = counts.acknowledged + operations;
    while (counts.acknowledged < target && !this.site.isClosed) await this.traffic.surge();
  }

  async #inject(fault) {
    const { site, counts, faults } = this;
    const { on, strike } = FAULTS[fault.kind];
    const target = on(site, fault);
    if (!this.#turns.has(target)) this.#turns.set(target, pLimit(1));
    await sleep(fault.afterMs);
    await this.#turns.get(target)(async () => {
      while (!site.isClosed) {
        await this.traffic.surge();
        const attempt = { overlaps: this.#active.size > 0 };
        for (const other of this.#active) other.overlaps = true;
        this.#active.add(attempt);
        const isHit = await strike(target, fault, this.chores);
        this.#active.delete(attempt);
        if (isHit) {
          faults[fault.kind] = (faults[fault.kind] ?? 0) + 1;
          counts.faults += 1;
          counts.overlapping += Number(attempt.overlaps);
          return;
        }
        await sleep(300);
      }
    });
  }

  // The restore will lose the younger values and entries, so they are checked first. It returns
  // while the instances start, so that the next faults meet them as they apply the journal.
  async #restore() {
    const { site, traffic } = this;
    await this.#checkData();
    traffic.start();
    await this.#work(15);
    await this.#checkTrailAfterKill();
    if (site.ledger.breaches.size > 0) return;
    await this.backups.restore();
    for (const instance of site.instances) {
      instance.forgetHeads();
      instance.start();
    }
    traffic.start();
  }

  async #finish() {
    const { store, ledger } = this.site;
    await this.chores.finish();
    await this.#checkData();
    await this.#checkTrailAfterKill();
    const { status, stdout, stderr } = await store.cli('keys verify');
    if (status !== 0) ledger.breach(KEEPS_SERVING, `keys verify: ${stdout || stderr}`);
  }

  async #checkData() {
    const { ledger } = this.site;
    await this.chores.idle();
    await ledger.stop();
    await ledger.checkValues();
    await this.traffic.users.check();
    this.counts.checks += 1;
  }

  async #checkTrailAfterKill() {
    const { instances, ledger } = this.site;
    await Promise.all(instances.map((instance) => instance.stop()));
    await ledger.stop();
    const heads = instances.flatMap((instance) => instance.heads);
    await checkTrail(ledger, heads);
  }
}

import { appendFileSync } from 'node:fs';
import { join } from 'node:path';
import { KEEPS_SERVING, NOT_LOST } from '../faults/guarantees';
import { sleep } from '../support/resources';
import { WINDOW_SECONDS, WINDOWED } from './site';

export const CHORES = ['keyRotations', 'undos', 'keyRotations', 'undos', 'rootRotations'];

/** An operator's commands, run through the faults. One that fails is not repeated. */
export class Chores {
  counts = { keyRotations: 0, rootRotations: 0, undos: 0, valuesUndone: 0, failedCommands: 0 };
  #current;
  /** An estimate of how long a rotation runs, corrected by each kill. */
  #rotationMs = 1500;

  constructor(site, traffic) {
    Object.assign(this, { site, traffic });
  }

  /** Unless the last one is still running. */
  begin(chore) {
    this.#current ??= this[chore]().finally(() => (this.#current = undefined));
  }

  async idle() {
    await this.#current;
  }

  /** With no fault left, each must work. Those that have worked under faults need not show it. */
  async finish() {
    await this.idle();
    this.isCalm = true;
    for (const chore of new Set(CHORES)) if (this.counts[chore] === 0) await this[chore]();
  }

  async keyRotations() {
    if ((await this.#run('keys rotate')).status === 0) this.counts.keyRotations += 1;
  }

  async rootRotations() {
    this.site.addRootKey();
    if ((await this.#run('root rotate')).status === 0) this.counts.rootRotations += 1;
  }

  async undos() {
    const { id, values } = this.traffic.takeMistake();
    if (values.length === 0) return;
    let end;
    const undoing = new Promise((resolve) => (end = resolve));
    for (const value of values) {
      while (value.work) await value.work;
      value.work = undoing;
    }
    const command = `erasure undo --namespace ${WINDOWED} --request-id ${id}`;
    const { status, stderr } = await this.#run(command, /no such key waits|came too late/);
    const isUndone = status === 0 || /came too late/.test(stderr);
    const waited = values.filter(
      ({ state, shreddedFrom }) =>
        state === 'shredded' && Date.now() < shreddedFrom + WINDOW_SECONDS * 1000,
    );
    if (waited.length > 0 && /no such key waits/.test(stderr))
      this.site.ledger.breach(NOT_LOST, `${waited[0].data} is in its window, and has no undo`);
    for (const value of values) {
      value.state = isUndone && waited.includes(value) ? 'live' : 'perhaps shredded';
      value.history.push(isUndone ? 'undo' : 'undo failed');
      value.work = undefined;
    }
    end();
    if (!isUndone) return;
    this.counts.undos += 1;
    this.counts.valuesUndone += waited.length;
  }

  /** Kills a key rotation late in its life, when it has loaded and works. False if it was quicker. */
  async killOne(variant) {
    const started = performance.now();
    const run = this.site.launch('keys rotate');
    await Promise.race([run.finished, sleep(this.#rotationMs * (0.7 + 0.3 * variant))]);
    await run.signal('SIGKILL');
    const isHit = run.child.signalCode === 'SIGKILL';
    this.#rotationMs = isHit ? this.#rotationMs * 1.1 : 0.9 * (performance.now() - started);
    return isHit;
  }

  async #run(command, harmless) {
    const { site, isCalm } = this;
    const result = await (isCalm ? site.store.launch(command) : site.launch(command)).finished;
    const log = `${new Date().toISOString()} ${command} ended with ${result.status}\n`;
    appendFileSync(join(site.store.folder, 'commands.log'), log + result.stdout + result.stderr);
    if (result.status === 0 && result.stdout === '')
      site.ledger.breach(KEEPS_SERVING, `fieldkey ${command} ended with 0, and said nothing`);
    if (result.status === 0 || harmless?.test(result.stderr)) return result;
    this.counts.failedCommands += 1;
    if (isCalm) site.ledger.breach(KEEPS_SERVING, `fieldkey ${command}: ${result.stderr}`);
    return result;
  }
}

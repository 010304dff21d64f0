import { readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { postgresProgram } from '../support/postgres';
import { launch } from '../support/process';
import { primaryOf } from './patroni';

const SIDES = ['users', 'keys'];

/** Backs up under traffic and restores as the manual says, and sets the ledger back to match. */
export class Backups {
  restores = 0;

  constructor({ store, nodes, ledger }, traffic) {
    Object.assign(this, { store, ledger, traffic, nodes, node: nodes[0] });
    this.archive = join(store.folder, 'backup.tar');
  }

  async take() {
    for (const value of this.ledger.values) value.isInBackup = true;
    for (const user of this.traffic.users.all) user.namesInBackup = [...user.names];
    if (!this.node) {
      rmSync(this.archive, { force: true });
      return this.store.json(`backup ${this.archive}`);
    }
    await this.traffic.withoutUserChanges(async () => {
      this.dumps = {};
      for (const side of SIDES) this.dumps[side] = await this.#dump(side);
    });
  }

  /** Call with the instances and the traffic stopped. Nothing but the journal carries erasures. */
  async restore() {
    const { store, node } = this;
    if (node) for (const side of SIDES) await this.#load(side);
    else {
      await store.json(`restore ${this.archive} --force`);
      for (const name of readdirSync(store.dataFolder))
        if (name.includes('.replaced-')) rmSync(store.path(name));
    }
    this.restores += 1;
    this.#setLedgerBack();
  }

  // What is younger than the backup may be lost. What was erased must stay so, whatever its age.
  #setLedgerBack() {
    const { ledger, traffic } = this;
    const { users } = traffic;
    ledger.values = ledger.values.filter((value) => value.isInBackup || value.state === 'shredded');
    users.all = users.all.filter((user) => user.namesInBackup || user.state === 'erased');
    for (const user of users.all) user.names = [...(user.namesInBackup ?? [])];
    for (const { history } of [...ledger.values, ...users.all])
      if (history?.length > 0 && history.at(-1) !== 'restore') history.push('restore');
    // An undo may or may not find the younger ones.
    const { mistake } = traffic;
    for (const value of mistake.values) if (!value.isInBackup) value.shreddedFrom = 0;
    ledger.released.clear();
  }

  async #dump(side) {
    const { store, nodes } = this;
    if (store.dialect === 'mysql')
      return this.#client('mariadb-dump', side, [
        '--single-transaction',
        '--hex-blob',
        '--skip-add-locks',
      ]);
    const { port } = await primaryOf(nodes);
    return run(postgresProgram('pg_dump'), [store.url(side, [port])]);
  }

  async #load(side) {
    const { store, nodes, node, dumps } = this;
    const name = `${store.name}_${side}`;
    if (store.dialect === 'mysql') {
      await node.query(`DROP DATABASE ${name}; CREATE DATABASE ${name}`);
      return this.#client('mariadb', side, [], dumps[side]);
    }
    const primary = await primaryOf(nodes);
    await primary.query(`DROP DATABASE ${name} (FORCE)`);
    await primary.query(`CREATE DATABASE ${name} OWNER ${store.name}`);
    const flags = ['-X', '--set=ON_ERROR_STOP=1', store.url(side, [primary.port])];
    return run(postgresProgram('psql'), flags, dumps[side]);
  }

  #client(program, side, flags, input) {
    const connection = ['--no-defaults', '-h127.0.0.1', `-P${this.node.port}`, '-uroot'];
    return run(program, [...connection, ...flags, `${this.store.name}_${side}`], input);
  }
}

async function run(program, args, input) {
  const { status, stdout, stderr } = await launch(program, args, { input }).finished;
  if (status !== 0) throw new Error(`${program}: ${stderr}`);
  return stdout;
}

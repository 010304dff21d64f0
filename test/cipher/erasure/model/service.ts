import { randomBytes } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { onCleanUp } from '../../../support/resources';
import { InProcessStore } from '../../../support/in-process';
import { CIPHER_SCOPES, Store } from '../../../support/store';

const TASKS = ['watch the clock', 'correct deadlines', 'destroy expired keys', 'end undo windows'];

/** A real cipher service with a journal, under a clock that the test moves. */
export class Service {
  /** The time that was skipped, and how far the system clock is wrong besides. */
  skipped = 0;
  leap = 0;

  static async start() {
    const service = new Service();
    const store = (service.store = await InProcessStore.create());
    service.rootKeys = join(store.folder, 'root.keys');
    writeFileSync(service.rootKeys, '', { mode: 0o600 });
    service.addRootKey();
    delete store.env.FIELDKEY_ROOT_KEY;
    store.env.FIELDKEY_ROOT_KEY_FILE = service.rootKeys;
    // On a server, the journal is in a database too.
    store.env.FIELDKEY_ERASURE_JOURNAL =
      DIALECT === 'sqlite' ? join(store.folder, 'journal') : (await Store.create()).url('keys');
    service.#takeOverClocks();
    service.tokens = {};
    for (const client of ['a', 'b'])
      service.tokens[client] = await store.client(
        client,
        `${CIPHER_SCOPES},hold`,
        '--namespace app',
      );
    // Or the first shred that closes a subject would wait for other instances to learn of it.
    await store.sql('keys', "INSERT INTO closing_namespaces VALUES ('app')");
    await service.serve();
    await service.runTasks();
    return service;
  }

  async serve() {
    this.server = await this.store.serve({ only: 'cipher', scheduled: false });
    this.skipped += 3000;
  }

  as(client = 'a') {
    return this.server.as(this.tokens[client]);
  }

  get(provider) {
    return this.server.app.get(provider);
  }

  runTasks() {
    return this.server.runTasks(...TASKS);
  }

  /** The former keys stay, so that every backup opens. */
  addRootKey() {
    const former = readFileSync(this.rootKeys, 'utf8');
    writeFileSync(this.rootKeys, `${randomBytes(32).toString('base64')}\n${former}`);
  }

  #takeOverClocks() {
    const [wall, running] = [Date.now, performance.now];
    this.now = () => wall() + this.skipped;
    Date.now = () => this.now() + this.leap;
    performance.now = () => running.call(performance) + this.skipped;
    onCleanUp(() => {
      Date.now = wall;
      performance.now = running;
    });
  }
}

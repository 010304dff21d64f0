import { ok } from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { cpSync, mkdtempSync, renameSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { KEEPS_SERVING } from '../faults/guarantees';
import { Ledger } from '../faults/ledger';
import { caller } from '../support/http';
import { freePort, onCleanUp, sleep } from '../support/resources';
import { CIPHER_SCOPES, Store } from '../support/store';
import { startProxy } from '../support/tcp-proxy';
import { Instance } from './instance';

export const WINDOW_SECONDS = 30;
export const WINDOWED = 'windowed';

/** Short, so that some faults outlast it. The checker's own commands get a long one. */
const HURRIED = { FIELDKEY_DB_TIMEOUT_MS: '2000' };
const MAX_FAILED_STARTS = 10;

/** One store with its databases, its two instances and its ledger. */
export class Site {
  nodes = [];
  instances = [];
  #rootKeys = [];

  async start({ startDatabases, isSplit, dialect = 'mysql' }) {
    this.nodes = await startDatabases();
    const [first] = this.nodes;
    const store = await Store.create({ dialect: first ? dialect : 'sqlite', port: first?.port });
    this.store = store;
    // The checker's commands must find the primary too.
    if (dialect === 'postgres') {
      const ports = this.nodes.map(({ port }) => port);
      store.env.FIELDKEY_KEYS_DB_URL = store.url('keys', ports);
      store.env.FIELDKEY_USERS_DB_URL = store.url('users', ports);
    }
    onCleanUp(() => {
      if (!this.keptIn) return;
      cpSync(store.folder, this.keptIn, { recursive: true });
      for (const { port, log } of this.nodes)
        if (log) writeFileSync(join(this.keptIn, `database-${port}.log`), log);
    });
    Object.assign(store.env, {
      FIELDKEY_ROOT_KEY: '',
      FIELDKEY_ROOT_KEY_FILE: join(store.folder, 'root.key'),
      FIELDKEY_ERASURE_JOURNAL: join(store.folder, 'journal'),
      FIELDKEY_LOG_REQUESTS: 'refused',
      FIELDKEY_DB_TIMEOUT_MS: '60000',
    });
    this.addRootKey();
    const token = await store.client('app');
    this.windowedToken = await store.client(WINDOWED, CIPHER_SCOPES);
    await store.json(`namespace set ${WINDOWED} --undo-window ${WINDOW_SECONDS}s`);

    const one = await this.#addInstance(isSplit && 'cipher');
    const userSide = isSplit && { ...(await store.userServiceEnv(one.url)), ...NO_KEY_FILES };
    const other = await this.#addInstance(isSplit && 'users', userSide);
    const urls = [one.url, other.url];
    this.ledger = new Ledger(store, token, isSplit ? [one.url] : urls, {
      userUrls: isSplit ? [other.url] : urls,
      idle: true,
    });
    for (const instance of this.instances) instance.start();
  }

  /** Each reaches every node through a proxy of its own, and prefers another node. */
  async #addInstance(only, userSide) {
    const at = this.instances.length;
    const nodes = [...this.nodes.slice(at), ...this.nodes.slice(0, at)];
    const proxies = await Promise.all(nodes.map(({ port }) => startProxy(port)));
    const ports = proxies.map(({ port }) => port);
    const env = { ...HURRIED, ...userSide };
    if (ports.length > 0) {
      env.FIELDKEY_USERS_DB_URL = this.store.url('users', ports);
      if (!userSide) env.FIELDKEY_KEYS_DB_URL = this.store.url('keys', ports);
    }
    const options = { port: await freePort(), only, env, proxies };
    const onCrash = (detail) => this.ledger.breach(KEEPS_SERVING, detail);
    this.instances.push(new Instance(this.store, options, onCrash));
    return this.instances[at];
  }

  /** The former keys stay, since the backups need them. */
  addRootKey() {
    const path = this.store.env.FIELDKEY_ROOT_KEY_FILE;
    this.#rootKeys.unshift(randomBytes(32).toString('base64'));
    writeFileSync(`${path}.new`, this.#rootKeys.join('\n'), { mode: 0o600 });
    renameSync(`${path}.new`, path);
  }

  /** A command that meets the first instance's faults. */
  launch(args) {
    return this.store.launch(args, { env: this.instances[0].env });
  }

  /** Call when no fault is left. */
  async recovered() {
    for (const instance of this.instances) {
      const limit = instance.failedStarts + MAX_FAILED_STARTS;
      while (!(instance.isListening && (await isReady(instance)))) {
        ok(!this.isClosed && instance.failedStarts < limit, `No start: ${instance.lastWords}`);
        await sleep(100);
      }
    }
  }

  /** Has the logs, the journal and any SQLite files copied when the run ends. */
  keepFiles() {
    return (this.keptIn ??= mkdtempSync(join(tmpdir(), 'fieldkey-soak-')));
  }

  async close() {
    this.isClosed = true;
    await Promise.all(this.instances.map((instance) => instance.stop()));
    await Promise.all(this.nodes.map((node) => node.kill()));
  }
}

const NO_KEY_FILES = { FIELDKEY_ROOT_KEY_FILE: '', FIELDKEY_ERASURE_JOURNAL: '' };

async function isReady({ url }) {
  return (
    (
      await caller(url)
        .get('/health/ready')
        .catch(() => {})
    )?.status === 200
  );
}

import { randomBytes } from 'node:crypto';
import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { openSqlite } from '../../src/common/database/sqlite-driver';
import { queryMariadb } from './mariadb';
import { queryPostgres } from './postgres';
import { asServer, CLI, launch, quickStart } from './process';
import { onCleanUp, onEndOfThisTest, sleep, temporaryFolder } from './resources';
import { canReuseProcesses, launchInReusedProcess } from './reused-process';
import { migratedTemplate } from './template';

export const TRAIL_TABLE = 'audit_blocks';
export const CIPHER_SCOPES = 'encrypt,decrypt,shred,index,audit';
export const ALL_SCOPES = `${CIPHER_SCOPES},metrics,users:read,users:write,users:reveal`;

export const wordsOf = (args) => (Array.isArray(args) ? args : args.split(' '));

/** Two empty databases, and the built `fieldkey` command pointed at them. */
export class Store {
  /** An idle server polls, and holds a process that the next test could use. */
  stopWithTest = onEndOfThisTest();

  static async create({ dialect = globalThis.DIALECT ?? 'sqlite', port, env, main = CLI } = {}) {
    const store = new this();
    store.dialect = dialect;
    store.main = main;
    store.folder = temporaryFolder();
    store.dataFolder = join(store.folder, '.fieldkey');
    store.env = { FIELDKEY_PORT: '0', FIELDKEY_BCRYPT_COST: '4' };
    if (dialect === 'mysql') await store.useMariadb(port ?? Number(process.env.TEST_MARIADB_PORT));
    if (dialect === 'postgres') await store.usePostgres(port);
    Object.assign(store.env, env);
    return store;
  }

  /** A store with a running server and a caller that has every scope. */
  static async running(options) {
    const store = await this.create(options);
    const token = await store.client('app');
    const server = await store.serve();
    return { store, server, token, api: server.as(token) };
  }

  /** A new store on SQLite gets a copy of the migrated tables, and makes its own keys. */
  async startFromTemplate() {
    const isDefault = !this.env.FIELDKEY_KEYS_DB_URL && !this.env.FIELDKEY_DATA_DIR;
    if (!canReuseProcesses() || this.main !== CLI || !isDefault) return;
    const template = await migratedTemplate();
    if (existsSync(this.dataFolder)) return;
    mkdirSync(this.dataFolder, { recursive: true, mode: 0o700 });
    writeFileSync(this.path('keys.db'), template, { mode: 0o600 });
  }

  async useMariadb(port) {
    this.port = port;
    this.name = `t${randomBytes(6).toString('hex')}`;
    for (const side of ['keys', 'users']) {
      await queryMariadb(port, `CREATE DATABASE ${this.name}_${side}`);
      this.env[`FIELDKEY_${side.toUpperCase()}_DB_URL`] = this.url(side);
    }
    this.env.FIELDKEY_ROOT_KEY = randomBytes(32).toString('base64');
  }

  /** The store's role is an ordinary one, which owns its two databases and nothing else. */
  async usePostgres(ownPort) {
    const port = (this.port = ownPort ?? Number(process.env.TEST_POSTGRES_PORT));
    const name = (this.name = `t${randomBytes(6).toString('hex')}`);
    await queryPostgres(port, `CREATE ROLE ${name} LOGIN`);
    for (const side of ['keys', 'users']) {
      await queryPostgres(port, `CREATE DATABASE ${name}_${side} OWNER ${name}`);
      // Even an empty one takes 7 MB of the shared server's RAM disk.
      if (!ownPort)
        onCleanUp(() => queryPostgres(port, `DROP DATABASE IF EXISTS ${name}_${side} (FORCE)`));
      this.env[`FIELDKEY_${side.toUpperCase()}_DB_URL`] = this.url(side);
    }
    this.env.FIELDKEY_ROOT_KEY = randomBytes(32).toString('base64');
  }

  url(side, ports = [this.port]) {
    const hosts = ports.map((port) => `127.0.0.1:${port}`).join(',');
    const account = this.dialect === 'postgres' ? `postgres://${this.name}` : 'mysql://root';
    return `${account}@${hosts}/${this.name}_${side}`;
  }

  path(name) {
    return join(this.dataFolder, name);
  }

  /** Starts the command as a new process. With `newProcess`, nothing is loaded from a cache either. */
  launch(args, { env, newProcess, ...options } = {}) {
    return launch(
      process.execPath,
      [...(newProcess ? [] : quickStart()), this.main, ...wordsOf(args)],
      {
        cwd: this.folder,
        // Node reads the machine's extra authorities at each start, and no test needs them.
        env: { NODE_EXTRA_CA_CERTS: '', ...this.env, ...env },
        ...options,
      },
    );
  }

  /**
   * Starts the command in a process that has it loaded already. It gets a new one if it asks with
   * `newProcess`, or has workers, or an option or a variable that may count only as Node starts.
   */
  start(args, { newProcess, ...options } = {}) {
    const { env: moreEnv, input, cwd = this.folder, ...others } = options;
    const [words, env] = [wordsOf(args), { ...this.env, ...moreEnv }];
    const needsNewProcess =
      newProcess ||
      this.main !== CLI ||
      Object.values(others).some((value) => value !== undefined) ||
      Object.keys(env).some((name) => !name.startsWith('FIELDKEY_')) ||
      words.some((word) => ['--workers', '--ephemeral'].includes(word));
    if (needsNewProcess || !canReuseProcesses())
      return this.launch(words, { newProcess, ...options });
    return launchInReusedProcess(words, { cwd, env, input });
  }

  cli(args, options) {
    return this.start(args, options).finished;
  }

  /** Runs a command that must succeed, and returns its report. */
  async json(args, options) {
    const { status, stdout, stderr } = await this.cli(`${args} --json`, options);
    if (status !== 0) throw new Error(`fieldkey ${args}: ${stderr}${stdout}`);
    return JSON.parse(stdout);
  }

  async client(name, scopes = ALL_SCOPES, flags = '') {
    await this.startFromTemplate();
    return (await this.json(`client create ${name} --scopes ${scopes} ${flags}`.trim())).token;
  }

  serve({ only, workers, ...options } = {}) {
    const flags = [
      ...(only ? ['--only', only] : []),
      ...(workers ? ['--workers', `${workers}`] : []),
    ];
    const run = this.start(['serve', ...flags], options);
    this.stopWithTest(run.end);
    return asServer(run);
  }

  /** Settings for a separate user service: the cipher service's address, and no way around it. */
  async userServiceEnv(cipherUrl, flags = '') {
    return {
      FIELDKEY_CIPHER_URL: cipherUrl,
      FIELDKEY_CIPHER_TOKEN: await this.client(
        'user-service',
        CIPHER_SCOPES,
        `--namespace users ${flags}`,
      ),
      FIELDKEY_DATA_DIR: join(this.folder, 'user-service'),
      FIELDKEY_USERS_DB_URL: this.env.FIELDKEY_USERS_DB_URL ?? `sqlite:${this.path('users.db')}`,
      FIELDKEY_KEYS_DB_URL: '',
      FIELDKEY_ROOT_KEY: '',
    };
  }

  /** SQL behind the service's back. */
  async sql(side, sql, values = []) {
    if (this.dialect === 'mysql')
      return queryMariadb(this.port, sql, values, `${this.name}_${side}`);
    if (this.dialect === 'postgres')
      return queryPostgres(this.port, sql, values, `${this.name}_${side}`, this.name);
    // SQLite's own wait for a lock would stop a server in this process, which may be holding it.
    const database = openSqlite(this.path(`${side}.db`), { fileMustExist: true, timeout: 0 });
    try {
      for (const deadline = performance.now() + 20_000; ; await sleep(2)) {
        try {
          const statement = database.prepare(sql);
          return statement.reader ? statement.all(values) : statement.run(values);
        } catch (error) {
          if (!error.code?.startsWith('SQLITE_BUSY') || performance.now() > deadline) throw error;
        }
      }
    } finally {
      database.close();
    }
  }

  async count(side, from, values) {
    return (await this.sql(side, `SELECT COUNT(*) AS n FROM ${from}`, values))[0].n;
  }

  /** Makes the database refuse one kind of write, until the returned function is called. */
  async refuse(side, statement, table) {
    const name = `refuse_${statement}_${table}`;
    const action = {
      mysql: "FOR EACH ROW SIGNAL SQLSTATE '45000'",
      postgres: `FOR EACH ROW EXECUTE FUNCTION ${name}()`,
      sqlite: "BEGIN SELECT RAISE(ABORT, 'refused'); END",
    }[this.dialect];
    const isPostgres = this.dialect === 'postgres';
    const refusal = "RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE ''refused''; END'";
    if (isPostgres) await this.sql(side, `CREATE OR REPLACE FUNCTION ${name}() ${refusal}`);
    await this.sql(side, `CREATE TRIGGER ${name} BEFORE ${statement} ON ${table} ${action}`);
    return () => this.sql(side, `DROP TRIGGER ${name} ${isPostgres ? `ON ${table}` : ''}`);
  }

  /** Every stored value as one text, bytes read as UTF-8, to search for what must not be there. */
  async dump(side) {
    const listing = {
      mysql: 'SHOW TABLES',
      postgres: "SELECT tablename FROM pg_tables WHERE schemaname = 'public'",
      sqlite: "SELECT name FROM sqlite_master WHERE type = 'table'",
    }[this.dialect];
    const values = [];
    for (const table of await this.sql(side, listing))
      for (const row of await this.sql(side, `SELECT * FROM ${Object.values(table)[0]}`))
        values.push(...Object.values(row).map(String));
    return values.join('\n');
  }
}

export function idBytes(cipherId) {
  return Buffer.from(cipherId.replaceAll('-', ''), 'hex');
}

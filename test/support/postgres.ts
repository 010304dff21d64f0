import { execFile, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import {
  appendFileSync,
  chownSync,
  existsSync,
  openSync,
  readdirSync,
  readFileSync,
  writeFileSync,
} from 'node:fs';
import { join, resolve } from 'node:path';
import { promisify } from 'node:util';
import { Client } from 'pg';
import { nativeSql } from '../../src/common/database/dialects/postgres/sql';
import { resultTypes, toParameter } from '../../src/common/database/dialects/postgres/values';
import { findProgram } from './programs';
import { eventually, freePort, onCleanUp, temporaryFolder } from './resources';

const DEBIAN_FOLDER = '/usr/lib/postgresql';

/** From the folder that TEST_POSTGRES_BIN names, or else the machine's newest. */
export function postgresProgram(name) {
  if (process.env.TEST_POSTGRES_BIN) return resolve(process.env.TEST_POSTGRES_BIN, name);
  const versions = existsSync(DEBIAN_FOLDER) ? readdirSync(DEBIAN_FOLDER) : [];
  const paths = versions.map((version) => join(DEBIAN_FOLDER, version, 'bin', name));
  const found = paths.findLast(existsSync) ?? findProgram(name);
  if (!found) throw new Error(`This suite needs PostgreSQL's ${name}; install it`);
  return found;
}

export async function connectPostgres(port, database = 'postgres', user = 'postgres') {
  const client = new Client({ host: '127.0.0.1', port, user, database, types: resultTypes });
  await client.on('error', () => {}).connect();
  return client;
}

/** Takes SQL as the service writes it, with `?` and camelCase aliases, and X'00' for bytes. */
export async function queryPostgres(port, sql, values, database, user) {
  const client = await connectPostgres(port, database, user);
  try {
    const text = nativeSql(sql).replace(/\bX'(\w*)'/g, "'\\x$1'::bytea");
    return (await client.query(text, values?.map(toParameter))).rows;
  } finally {
    await client.end();
  }
}

/** A folder, and the options that run a program there. PostgreSQL refuses to run as root. */
export function unprivilegedFolder() {
  const options = { cwd: temporaryFolder() };
  if (process.getuid() !== 0) return options;
  const [uid, gid] = ['-u', '-g'].map((flag) => Number(execFileSync('id', [flag, 'nobody'])));
  chownSync(options.cwd, uid, gid);
  return { ...options, uid, gid };
}

/** A throwaway server on loopback. Its collation ignores case and punctuation at first, unlike C. */
export class Postgres {
  static async create(settings = {}) {
    const server = await Postgres.install(settings);
    await server.start();
    return server;
  }

  static async install(settings = {}) {
    const server = await Postgres.empty();
    // As the tag en-US-u-ka-shifted, this would triple the cost of each connection.
    const locale = '--locale=C --locale-provider=icu --icu-locale=en_US@colAlternate=shifted';
    await server.run(
      'initdb',
      `-D data -U postgres -A trust -E UTF8 ${locale} --no-sync`.split(' '),
    );
    server.configure({ max_connections: 300, ...settings });
    return server;
  }

  static async empty() {
    const server = Object.assign(new Postgres(), {
      as: unprivilegedFolder(),
      port: await freePort(),
    });
    server.folder = server.as.cwd;
    onCleanUp(() => server.kill());
    return server;
  }

  /** A running standby of this server. */
  async standby(name = 'standby') {
    const standby = await Postgres.empty();
    const source = `host=127.0.0.1 port=${this.port} user=postgres application_name=${name}`;
    await standby.run('pg_basebackup', ['-D', 'data', '-R', '-N', '-c', 'fast', '-d', source]);
    await standby.start();
    return standby;
  }

  run(program, args) {
    return promisify(execFile)(postgresProgram(program), args, this.as);
  }

  /** Writes a file that only the server's user can read, and gives its path. */
  write(name, content) {
    const path = join(this.folder, name);
    writeFileSync(path, content, { mode: 0o600 });
    if (this.as.uid) chownSync(path, this.as.uid, this.as.gid);
    return path;
  }

  configure(settings) {
    for (const [name, value] of Object.entries(settings))
      appendFileSync(join(this.folder, 'data/postgresql.conf'), `${name} = '${value}'\n`);
  }

  /** Changes a setting of the running server. */
  async set(name, value) {
    this.configure({ [name]: value });
    this.process.kill('SIGHUP');
    await eventually(async () => {
      const [{ now }] = await this.query('SELECT current_setting(?) AS now', [name]);
      if (now !== value) throw new Error(`${name} is still ${now}`);
    });
  }

  get log() {
    return readFileSync(join(this.folder, 'log'), 'utf8');
  }

  async start() {
    const flags = ['-D', 'data', '-h', '127.0.0.1', '-p', this.port, '-k', this.folder];
    const stdio = ['ignore', 'ignore', openSync(join(this.folder, 'log'), 'a')];
    this.process = spawn(postgresProgram('postgres'), flags, { ...this.as, stdio });
    this.exited = once(this.process, 'exit');
    await eventually(() => this.query('SELECT 1'), 90_000).catch((error) => {
      throw new Error(`The database did not start: ${error.message}\n${this.log.slice(-3000)}`);
    });
  }

  query(sql, values, database) {
    return queryPostgres(this.port, sql, values, database);
  }

  /** As in a crash: every process ends at once, with no checkpoint. */
  async kill() {
    this.process?.kill('SIGQUIT');
    await this.exited;
  }
}

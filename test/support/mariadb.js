const { execFile, spawn } = require('node:child_process');
const { once } = require('node:events');
const { readFileSync } = require('node:fs');
const { join } = require('node:path');
const { promisify } = require('node:util');
const mysql = require('mysql2/promise');
const { findProgram } = require('./programs');
const { eventually, freePort, onCleanUp, temporaryFolder } = require('./resources');

const AS_ROOT = process.getuid?.() === 0 ? ['--user=root'] : [];

async function queryMariadb(port, sql, values, database) {
  const connection = await mysql.createConnection({
    host: '127.0.0.1',
    port,
    user: 'root',
    database,
    multipleStatements: true,
  });
  connection.on('error', () => {});
  try {
    return (await connection.query(sql, values))[0];
  } finally {
    connection.destroy();
  }
}

/** A throwaway server on loopback. */
class Mariadb {
  static async create(options = []) {
    const server = await Mariadb.install(options);
    await server.start();
    return server;
  }

  static async install(options) {
    const server = Object.assign(new Mariadb(), {
      options,
      folder: temporaryFolder(),
      port: await freePort(),
    });
    await promisify(execFile)(findProgram('mariadb-install-db'), [
      ...server.locations(),
      '--auth-root-authentication-method=normal',
      '--skip-test-db',
    ]);
    onCleanUp(() => server.kill());
    return server;
  }

  locations() {
    const { folder } = this;
    return ['--no-defaults', ...AS_ROOT, `--datadir=${join(folder, 'data')}`, `--tmpdir=${folder}`];
  }

  async start(moreOptions = []) {
    const log = join(this.folder, 'error.log');
    const options = [
      ...this.locations(),
      '--bind-address=127.0.0.1',
      `--port=${this.port}`,
      `--socket=${join(this.folder, 'socket')}`,
      `--log-error=${log}`,
      ...this.options,
      ...moreOptions,
    ];
    this.process = spawn(findProgram('mariadbd'), options, { stdio: 'ignore' });
    this.exited = once(this.process, 'exit');
    await eventually(() => this.query('SELECT 1 FROM mysql.user LIMIT 1'), 90_000).catch(() => {
      throw new Error(`MariaDB did not start:\n${readFileSync(log, 'utf8').slice(-3000)}`);
    });
  }

  query(sql, values) {
    return queryMariadb(this.port, sql, values);
  }

  async kill() {
    this.process?.kill('SIGKILL');
    await this.exited;
  }
}

module.exports = { Mariadb, queryMariadb };

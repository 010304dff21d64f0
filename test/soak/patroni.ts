import { deepEqual, ok } from 'node:assert/strict';
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, openSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { send } from '../support/http';
import { postgresProgram, queryPostgres, unprivilegedFolder } from '../support/postgres';
import { findProgram } from '../support/programs';
import { eventually, freePort, onCleanUp, sleep, temporaryFolder } from '../support/resources';
import { startProxy } from '../support/tcp-proxy';
import { hasEnded } from './cluster';

const PATIENCE_MS = 300_000;
const FIRST_CLONE_AFTER_MS = 20_000;

const local = (port) => `127.0.0.1:${port}`;

const CLUSTER_SETTINGS = {
  // Long, so that a slow machine causes no failover. A fault ends the lease itself.
  ttl: 120,
  retry_timeout: 50,
  loop_wait: 1,
  synchronous_mode: true,
  synchronous_mode_strict: true,
  postgresql: {
    use_pg_rewind: true,
    remove_data_directory_on_rewind_failure: true,
    remove_data_directory_on_diverged_timelines: true,
    parameters: {
      wal_retrieve_retry_interval: '200ms',
      // A rewind copies the whole log, so it is kept small.
      wal_keep_size: '16MB',
      min_wal_size: '2MB',
      // A killed server would leave files in /dev/shm.
      dynamic_shared_memory_type: 'mmap',
    },
  },
};

/** Three nodes, the primary first. */
export async function startPatroni() {
  const etcdPort = await startEtcd();
  const nodes = [];
  for (const name of ['one', 'two', 'three']) nodes.push(await PatroniNode.create(name, etcdPort));
  nodes[0].start();
  await primaryOf(nodes.slice(0, 1));
  for (const node of nodes.slice(1)) node.start();
  await untilWhole(nodes);
  return nodes;
}

async function startEtcd() {
  const [port, peerPort] = [await freePort(), await freePort()];
  const [client, peer] = [port, peerPort].map((one) => `http://${local(one)}`);
  const flags = [
    ...[`--data-dir=${temporaryFolder()}`, '--enable-v2', `--initial-cluster=default=${peer}`],
    ...[`--listen-client-urls=${client}`, `--advertise-client-urls=${client}`],
    ...[`--listen-peer-urls=${peer}`, `--initial-advertise-peer-urls=${peer}`],
  ];
  const etcd = spawn(findProgram('etcd'), flags, { stdio: 'ignore' });
  const exited = once(etcd, 'exit');
  onCleanUp(() => etcd.kill('SIGKILL') && exited);
  await eventually(async () => ok((await send(`${client}/health`)).status === 200), PATIENCE_MS);
  return port;
}

/** Waits until one of these nodes has left recovery. */
export function primaryOf(nodes) {
  return poll(() =>
    Promise.any(
      nodes.map(async (node) => {
        const [{ standby }] = await node.query('SELECT pg_is_in_recovery() AS standby');
        ok(!standby);
        return node;
      }),
    ),
  );
}

/** Ends the primary's lease at once, unknown to it, and waits until another node is promoted. */
export async function replacePrimary(primary, nodes) {
  const lease = `http://${local(primary.etcdPort)}/v2/keys/service/soak/leader`;
  const { status } = await send(`${lease}?prevValue=${primary.name}`, { method: 'DELETE' });
  ok(status === 200, `The primary held no lease: etcd gave ${status}`);
  await primaryOf(nodes.filter((node) => node !== primary));
}

/** Waits until both standbys stream, and Patroni knows which of them it may promote. */
export function untilWhole(nodes) {
  let waitMs = FIRST_CLONE_AFTER_MS;
  let cloneAt = Date.now() + waitMs;
  return poll(async () => {
    const primary = await primaryOf(nodes);
    const standbys = await primary.query(
      "SELECT application_name AS name, sync_state FROM pg_stat_replication WHERE state = 'streaming'",
    );
    const missing = nodes.filter(
      (node) => node !== primary && !standbys.some(({ name }) => name === node.name),
    );
    // Patroni can overlook that a standby received log which the new primary never had.
    if (Date.now() > cloneAt) {
      cloneAt = Date.now() + (waitMs *= 2);
      await Promise.all(missing.map((node) => node.cloneAgain()));
    }
    ok(missing.length === 0, `Standby ${missing[0]?.name} does not stream`);
    const { members } = (await send(`http://${local(primary.apiPort)}/cluster`)).body;
    const named = (wanted) => members.find(({ role }) => role === wanted)?.name ?? 'nobody';
    deepEqual(
      [named('leader'), named('sync_standby')],
      [primary.name, standbys.find(({ sync_state }) => sync_state === 'sync')?.name],
    );
  });
}

// Slowly, since each try starts a process on every server.
function poll(attempt) {
  const later = (error) => sleep(500).then(() => Promise.reject(error));
  return eventually(() => attempt().catch(later), PATIENCE_MS);
}

/** Patroni and its PostgreSQL. Their links to etcd and to the other nodes pass through proxies. */
class PatroniNode {
  static async create(name, etcdPort) {
    const [as, port, apiPort] = [unprivilegedFolder(), await freePort(), await freePort()];
    const links = await Promise.all([etcdPort, apiPort, port].map(startProxy));
    const [etcd, api, replication] = links.map((link) => local(link.port));
    const account = { username: 'postgres' };
    const settings = {
      scope: 'soak',
      name,
      etcd: { hosts: [etcd], use_proxies: true },
      restapi: { listen: local(apiPort), connect_address: api },
      bootstrap: {
        dcs: CLUSTER_SETTINGS,
        initdb: [
          { encoding: 'UTF8' },
          { auth: 'trust' },
          { 'wal-segsize': '1' },
          'no-locale',
          'no-sync',
        ],
      },
      postgresql: {
        listen: local(port),
        connect_address: replication,
        data_dir: join(as.cwd, 'data'),
        bin_dir: dirname(postgresProgram('postgres')),
        pgpass: join(as.cwd, 'pgpass'),
        authentication: { superuser: account, replication: { username: 'replicator' } },
        parameters: { unix_socket_directories: as.cwd },
        basebackup: [{ checkpoint: 'fast' }, 'no-sync'],
      },
      watchdog: { mode: 'off' },
    };
    writeFileSync(join(as.cwd, 'patroni.yml'), JSON.stringify(settings));
    const node = Object.assign(new PatroniNode(), { name, as, port, apiPort, etcdPort, links });
    onCleanUp(() => node.kill());
    return node;
  }

  start() {
    const log = openSync(join(this.as.cwd, 'log'), 'a');
    const options = { ...this.as, env: { PATH: process.env.PATH }, stdio: ['ignore', log, log] };
    this.process = spawn(findProgram('patroni'), ['patroni.yml'], options);
    this.exited = once(this.process, 'exit');
  }

  get log() {
    return readFileSync(join(this.as.cwd, 'log'), 'utf8');
  }

  query(sql) {
    return queryPostgres(this.port, sql);
  }

  /** Patroni refuses while it is busy with the node, as in a rewind. */
  cloneAgain() {
    return send(`http://${local(this.apiPort)}/reinitialize`, { method: 'POST' });
  }

  /** To Patroni, the server, and the processes of each. */
  signal(name) {
    if (this.process && !hasEnded(this.process)) signalTree(this.process.pid, name);
    const [server] = existsSync(this.pidFile) ? readFileSync(this.pidFile, 'utf8').split('\n') : [];
    // A server in single-user mode writes its id as a negative number, and is Patroni's child.
    if (Number(server) > 0) signalTree(server, name);
  }

  async kill() {
    this.signal('SIGKILL');
    rmSync(this.pidFile, { force: true });
    await this.exited;
  }

  get pidFile() {
    return join(this.as.cwd, 'data/postmaster.pid');
  }
}

function signalTree(pid, name) {
  // Stopped first, so that it starts no process that the list lacks.
  if (!signal(pid, 'SIGSTOP')) return;
  const children = spawnSync('pgrep', ['-P', pid], { encoding: 'utf8' }).stdout.split('\n');
  for (const each of [...children.filter(Boolean), pid]) signal(each, name);
}

/** False if the process has ended. */
function signal(pid, name) {
  try {
    return process.kill(Number(pid), name);
  } catch {
    return false;
  }
}

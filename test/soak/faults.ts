import { execFile } from 'node:child_process';
import { existsSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { sleep } from '../support/resources';
import { hasEnded, isolate, withQuickCluster } from './cluster';
import { primaryOf, replacePrimary, untilWhole } from './patroni';

// `on` names what a fault holds: two faults on the same thing take turns, and all others overlap.
// `strike` ends the fault too. It gives false if it found nothing to hit, and is then repeated.

/** On PostgreSQL, the shared inserts are one statement, which commits by itself. */
const COMMIT = /COMMIT\0?$|WITH step0|WITH_\d+\0/;

const onInstance = (strike) => ({
  on: ({ instances }, { target }) => instances[target % instances.length],
  strike,
});

const onLink = (strike) => ({
  on: ({ instances }, { target }) => instances[target % instances.length].proxies,
  strike,
});

// One node at a time, so that a cluster keeps its majority.
const onNode = (strike) => ({
  on: (site) => site,
  strike: (site, fault) => {
    const { nodes } = site;
    const work = () => strike(nodes[fault.target % nodes.length], fault, nodes);
    return nodes.length > 1 ? withQuickCluster(site, work) : work();
  },
});

// Each outlasts the promotion of another node. `begin` gives the function that ends it.
const onPrimary = (begin) => ({
  on: (site) => site,
  strike: async ({ nodes }, { forMs }) => {
    const primary = await primaryOf(nodes);
    const end = await begin(primary);
    await sleep(forMs / 2);
    await replacePrimary(primary, nodes);
    await sleep(forMs);
    end();
    await untilWhole(nodes);
    return true;
  },
});

export const FAULTS = {
  'service killed': onInstance((instance) => instance.kill()),

  'service paused': onInstance(({ run }, { forMs }) => pause(run?.child, forMs)),

  'service disk full': onInstance(async ({ run, store }, { forMs, variant }) => {
    // No byte more, or a limit that tears the next line of the journal, or the next page of a WAL.
    const sizes = [1, newestJournalSize(store) + 100, 1 + Math.floor(variant * 500_000)];
    if (!(await limitFileSize(run?.child, sizes[Math.floor(variant * 3)]))) return false;
    await sleep(forMs);
    await limitFileSize(run.child, 'unlimited');
    return true;
  }),

  'command killed': {
    on: () => 'command',
    strike: (_, { variant }, chores) => chores.killOne(variant),
  },

  'commit cut': onLink(async (proxies, { variant, forMs }) => {
    let commits = 0;
    const moment = variant < 0.4 ? 'before' : 'after';
    const cutWhen = (sql) => COMMIT.test(sql) && commits++ % 4 === 0 && moment;
    for (const proxy of proxies) proxy.cutWhen = cutWhen;
    await sleep(forMs / 2);
    for (const proxy of proxies) proxy.cutWhen = undefined;
    return commits > 0;
  }),

  // Only from the node that the instance prefers, so that one on Galera has to move.
  'database unreachable': onLink(async ([proxy], { forMs, variant }) => {
    proxy.hold();
    await sleep(forMs);
    proxy.release({ lose: variant < 0.5 });
    return true;
  }),

  'database killed': onNode(async (node) => {
    await node.kill();
    await node.start();
    return true;
  }),

  'database paused': onNode((node, { forMs }) => pause(node.process, forMs)),

  // InnoDB gives up on such a disk, so the cure is a restart.
  'database disk full': onNode(async (node, { forMs }) => {
    if (!(await limitFileSize(node.process, 1))) return false;
    await sleep(forMs);
    await node.kill();
    await node.start();
    return true;
  }),

  'node lost': onNode(async (node) => {
    await node.kill();
    return true;
  }),

  'node partitioned': onNode(async (node, { forMs }, nodes) => {
    const reconnect = await isolate(node, nodes);
    await sleep(forMs);
    await reconnect();
    return true;
  }),

  'primary killed': onPrimary(async (node) => {
    await node.kill();
    return () => node.start();
  }),

  'primary paused': onPrimary((node) => {
    node.signal('SIGSTOP');
    return () => node.signal('SIGCONT');
  }),

  // From etcd and from its standbys. The instances still reach it.
  'primary cut off': onPrimary(({ links }) => {
    for (const link of links) link.hold();
    return () => links.forEach((link) => link.release({ lose: true }));
  }),
};

async function pause(child, ms) {
  if (!child?.kill('SIGSTOP')) return false;
  await sleep(ms);
  child.kill('SIGCONT');
  return true;
}

/** False if the process has ended. */
async function limitFileSize(child, bytes) {
  if (!child || hasEnded(child)) return false;
  try {
    await promisify(execFile)('prlimit', [`--pid=${child.pid}`, `--fsize=${bytes}:`, '--core=0:']);
    return true;
  } catch (error) {
    if (!existsSync(`/proc/${child.pid}/fd/0`)) return false;
    throw error;
  }
}

function newestJournalSize({ env }) {
  const folder = env.FIELDKEY_ERASURE_JOURNAL;
  const files = readdirSync(folder).map((name) => statSync(join(folder, name)));
  return files.sort((a, b) => b.mtimeMs - a.mtimeMs)[0]?.size ?? 0;
}

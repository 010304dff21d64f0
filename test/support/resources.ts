import { mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

export { sleep };

const releases = [];

/** Registers something to undo when the test file, or the script, ends. */
export function onCleanUp(undo) {
  releases.push(undo);
}

let testReleases;

/**
 * Gives a function that registers something to undo as soon as the current test ends. The function
 * does nothing if no test is running now, or once that test is over.
 */
export function onEndOfThisTest() {
  const own = testReleases;
  return (undo) => own?.push(undo);
}

export function beginTest() {
  testReleases = [];
}

export function endTest() {
  const own = testReleases ?? [];
  testReleases = undefined;
  return release(own);
}

/** Newest first, until `kept` of them are left. */
async function release(list, kept = 0) {
  while (list.length > kept) await list.pop()();
}

export function cleanUp() {
  return release(releases);
}

/** Undoes what `work` registered as soon as it ends. For loops; two must not run at once. */
export async function withCleanUp(work) {
  const before = releases.length;
  try {
    return await work();
  } finally {
    await release(releases, before);
  }
}

export function temporaryFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'fieldkey-'));
  onCleanUp(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** Below the range that outgoing connections draw from, so it stays free across a restart. */
export async function freePort() {
  for (;;) {
    const port = 10_000 + Math.floor(Math.random() * 20_000);
    const server = createServer();
    const isFree = await new Promise((resolve) => {
      server.once('error', () => resolve(false));
      server.listen(port, '127.0.0.1', () => server.close(() => resolve(true)));
    });
    if (isFree) return port;
  }
}

/** Repeats `attempt` until it stops throwing. */
export async function eventually(attempt, timeoutMs = 90_000) {
  const deadline = Date.now() + timeoutMs;
  for (;;) {
    try {
      return await attempt();
    } catch (error) {
      if (Date.now() > deadline) throw error;
      await sleep(50);
    }
  }
}

export function times(count, make) {
  return Array.from({ length: count }, (_, index) => make(index));
}

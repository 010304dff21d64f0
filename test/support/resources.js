const { mkdtempSync, rmSync } = require('node:fs');
const { createServer } = require('node:net');
const { tmpdir } = require('node:os');
const { join } = require('node:path');
const { setTimeout: sleep } = require('node:timers/promises');

const releases = [];

/** Registers something to undo when the test file, or the script, ends. */
function onCleanUp(release) {
  releases.push(release);
}

async function cleanUp() {
  while (releases.length > 0) await releases.pop()();
}

function temporaryFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'fieldkey-'));
  onCleanUp(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** Below the range that outgoing connections draw from, so it stays free across a restart. */
async function freePort() {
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
async function eventually(attempt, timeoutMs = 30_000) {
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

function times(count, make) {
  return Array.from({ length: count }, (_, index) => make(index));
}

module.exports = { cleanUp, eventually, freePort, onCleanUp, sleep, temporaryFolder, times };

import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { peerDependencies, peerDependenciesMeta } from '../../package.json';
import { resolvePeer } from '../../src/cipher/keyring/providers/key-url';
import { shell } from '../package/project';
import { temporaryFolder } from '../support/resources';

function advisedCommand(name) {
  try {
    resolvePeer('no-such-peer');
  } catch ({ message }) {
    return /"(npm .+)"/.exec(message)[1].replace('no-such-peer', name);
  }
}

test.each(Object.keys(peerDependencies))(
  'the advised command installs %s in a checkout, where it is an optional peer',
  async (name) => {
    const checkout = temporaryFolder();
    const manifest = { private: true, peerDependencies, peerDependenciesMeta };
    writeFileSync(join(checkout, 'package.json'), JSON.stringify(manifest));
    // npm skips an optional peer only where there is a lockfile.
    for (const command of ['npm install --package-lock-only', advisedCommand(name)])
      await shell(checkout, `${command} --ignore-scripts --no-audit --prefer-offline`);
    expect(existsSync(join(checkout, 'node_modules', name))).toBe(true);
  },
);

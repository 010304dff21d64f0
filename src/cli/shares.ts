import type { Command } from 'commander';
import { existsSync } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { Keyring } from '../cipher/keyring/keyring';
import type { KeyringRow } from '../cipher/keyring/keyring.entities';
import { LocalKey } from '../cipher/keyring/providers/local';
import { formatRootKeys, readRootKeys } from '../cipher/keyring/root-source';
import { ShareSet, splitKey } from '../cipher/keyring/shares';
import { OperatorError } from '../common/base/errors';
import { unicodeFormOf } from '../common/files/input-file';
import { createPrivateFile } from '../common/files/private-file';
import { wholeNumber } from './arguments';
import { cipherSide, isMissing, loadSettings } from './locations';
import { jsonOption, note, report, type ReportOptions } from './output';
import { withHiddenInput } from './password-prompt';
import { run } from './run';

interface SplitOptions extends ReportOptions {
  shares: number;
  threshold: number;
}

export function addShareCommands(root: Command): void {
  root
    .command('split')
    .description('print recovery shares of a local root key')
    .option('--shares <count>', 'how many to make', wholeNumber(2, 255), 5)
    .option('--threshold <count>', 'how many of them give the key', wholeNumber(2, 255), 3)
    .addOption(jsonOption())
    .action(async (options: SplitOptions) => {
      const { shares: count, threshold } = options;
      if (threshold > count)
        throw new OperatorError(
          `${count} shares could never meet a threshold of ${threshold}; lower --threshold`,
        );
      const key = await keyToSplit(`${threshold} of ${count}`);
      const shares = await splitKey(key, count, threshold);
      report(options, { shares }, ...shares);
      note(
        `Any ${threshold} of these ${count} shares give the root key ${key.fingerprint}. Keep each in another place.`,
      );
    });

  root
    .command('combine')
    .description('make the root key from its shares, typed or on standard input')
    .requiredOption('--out <file>', 'the new private file to write it to')
    .addOption(jsonOption())
    .action(async (options: ReportOptions & { out: string }) => {
      const file = options.out;
      // Before anyone has typed a share.
      if (existsSync(file)) throw taken(file);
      const key = await (await (process.stdin.isTTY ? askForShares() : readShares())).combine();
      const { fingerprint } = key;
      writeKeyFile(file, key);
      report(options, { file, fingerprint }, `Wrote the root key ${fingerprint} to ${file}.`);
    });
}

export function writeKeyFile(file: string, key: LocalKey): void {
  if (!createPrivateFile(file, formatRootKeys(key))) throw taken(file);
}

function taken(file: string): OperatorError {
  return new OperatorError(`${file} exists; pick another name`);
}

/** The key that the store is sealed under, which need not be the first in the source. */
async function keyToSplit(target: string): Promise<LocalKey> {
  const [settings, locations] = [loadSettings(), cipherSide()];
  if (locations.keys && isMissing(locations.keys)) {
    const [first] = await readRootKeys(settings);
    if (!(first instanceof LocalKey)) throw notLocal(first.label);
    note('There is no store here, so this is the first key of the source, and is not on record.');
    return first;
  }
  return run({ operation: 'root.split', locations }, async ({ app, record }) => {
    const keyring = app.get(Keyring);
    const key = await keyring.change(([row]) => keyring.roots.rootOf(row as KeyringRow));
    if (!(key instanceof LocalKey)) throw notLocal(key.label);
    await record(`${key.fingerprint}, ${target}`);
    return key;
  });
}

function notLocal(label: string): OperatorError {
  return new OperatorError(
    `the root key ${label} never leaves its provider, so it cannot be split; back it up there`,
  );
}

async function readShares(): Promise<ShareSet> {
  const [bytes, shares] = [await buffer(process.stdin), new ShareSet()];
  const encoding = unicodeFormOf(bytes)?.encoding ?? 'utf-8';
  const text = new TextDecoder(encoding.startsWith('utf-16') ? encoding : 'utf-8').decode(bytes);
  // What `root split --json` printed is as good as its lines.
  shares.add(/^\s*\{\s*"shares"\s*:\s*\[(.*)\]\s*\}\s*$/s.exec(text)?.[1] ?? text);
  return shares;
}

/** A mistake costs only that share, which is asked for again. */
function askForShares(): Promise<ShareSet> {
  return withHiddenInput(async (ask) => {
    const shares = new ShareSet();
    while (!shares.isEnough) {
      const line = await ask(`Share ${shares.size + 1}: `);
      try {
        shares.add(line);
      } catch (error) {
        if (!(error instanceof OperatorError)) throw error;
        note(`Not taken: ${error.message}.`);
      }
    }
    return shares;
  });
}

import { exec } from 'node:child_process';
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { OperatorError } from '../../common/base/errors';
import type { RootKeySetting, Settings } from '../../common/config/settings';
import { readSettingFile } from '../../common/files/setting-file';
import { AwsKmsKey } from './providers/aws-kms';
import { badUrl } from './providers/key-url';
import { LocalKey } from './providers/local';
import { Pkcs11Key } from './providers/pkcs11';
import { VaultKey } from './providers/vault';
import { describeSource, type RootKey } from './root-key';

/** The first key is the one to use; the others only open what is still sealed under them. */
type RootKeys = [RootKey, ...RootKey[]];

const COMMAND_TIMEOUT_MS = 30_000;
const URL_START = /^(pkcs11|awskms|vault\+\w+|file):/i;
const URL_FORMS = 'start it with pkcs11:, awskms:, vault+https:// or file:';

export function formatRootKeys(...keys: RootKey[]): string {
  return [...new Set(keys.map((key) => `${key.serialize()}\n`))].join('');
}

/** Any source may list keys and URLs alike. No provider is called. */
export async function readRootKeys(
  settings: Settings,
  source = settings.rootKey,
): Promise<RootKeys> {
  const keys = entriesOf(await readText(source)).flatMap((entry) => {
    if (entry.includes(':') || source.from === 'url') return keysAt(entry, settings);
    return LocalKey.parse(entry) ?? notAKey(describeSource(source));
  });
  return keys as RootKeys;
}

export function keysAt(url: string, settings: Settings): RootKeys {
  const path = pathOf(url);
  if (!path) return [outsideKey(url, settings)];
  const file = "the file in the root key's URL";
  return entriesOf(readSettingFile(path, file)).map((entry) =>
    entry.includes(':') && !pathOf(entry)
      ? outsideKey(entry, settings)
      : (LocalKey.parse(entry, pathToFileURL(path).href) ?? notAKey(file)),
  ) as RootKeys;
}

/** Undefined unless it is a file: URL. That may be relative, as in file:keys/root.key. */
export function pathOf(url: string): string | undefined {
  if (!/^file:/i.test(url)) return undefined;
  try {
    return /^file:[^/]/i.test(url) ? resolve(decodeURIComponent(url.slice(5))) : fileURLToPath(url);
  } catch {
    throw badUrl('write file:/PATH, with a % in it as %25');
  }
}

function outsideKey(url: string, settings: Settings): RootKey {
  // A source is split at these, so such a URL could not be read back.
  if (entriesOf(url)[0] !== url) throw spaceInUrl();
  if (/^pkcs11:/i.test(url)) return new Pkcs11Key(url, settings);
  if (/^awskms:/i.test(url)) return new AwsKmsKey(url, settings);
  if (/^vault\+/i.test(url)) return new VaultKey(url, settings);
  throw badUrl(URL_FORMS);
}

/** A comma within a URL is part of it, unless a key or another URL follows. */
function entriesOf(text: string): string[] {
  const entries = text.split('\n').flatMap((line) => {
    const words = line.split(/\s+/).flatMap((word) => {
      const separator = word.includes(':') ? /,+(?=[a-z0-9+]+:|[\w+/]{43}|$)/ : /,+/;
      return word.split(separator).filter(Boolean);
    });
    // What follows a URL on its line, and is neither a key nor a URL, was meant as part of it.
    const isStray = (word: string) => !URL_START.test(word) && !LocalKey.parse(word);
    if (words.some((word, at) => URL_START.test(words[at - 1] ?? '') && isStray(word)))
      throw spaceInUrl();
    return words;
  });
  return entries.length > 0 ? entries : [''];
}

function spaceInUrl(): OperatorError {
  return badUrl('give one URL, with a space in it, as in a label, written as %20');
}

function notAKey(source: string): never {
  throw new OperatorError(
    `${source} does not give a root key; it must be 32 bytes in Base64 or hex, as "fieldkey root generate" makes`,
  );
}

async function readText(setting: RootKeySetting): Promise<string> {
  switch (setting.from) {
    case 'variable':
      return setting.text;
    case 'url':
      return setting.read();
    case 'command':
      return runCommand(setting.command);
    case 'file':
      return readSettingFile(setting.path, 'the root key file in FIELDKEY_ROOT_KEY_FILE');
    case 'data-directory':
      if (existsSync(setting.path)) return readSettingFile(setting.path, setting.path);
      throw new OperatorError(
        `the root key is missing; put this store's key back at ${setting.path} or set FIELDKEY_ROOT_KEY_FILE (for a new store on a database server, make one with "fieldkey root generate")`,
      );
  }
}

async function runCommand(command: string): Promise<string> {
  try {
    return (await promisify(exec)(command, { timeout: COMMAND_TIMEOUT_MS })).stdout;
  } catch (error) {
    // The command line and its output stay out of the message: either may hold a secret.
    const { code, killed } = error as { code?: number; killed?: boolean };
    const cause = killed ? 'timed out' : `failed with status ${code}`;
    throw new OperatorError(`FIELDKEY_ROOT_KEY_COMMAND ${cause}; run it by hand to see why`);
  }
}

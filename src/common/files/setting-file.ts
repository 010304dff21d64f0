import { existsSync, readFileSync } from 'node:fs';
import { parseEnv } from 'node:util';
import { errorCodeOf, OperatorError } from '../base/errors';
import { unicodeFormOf } from './input-file';

// PowerShell's > and >> write UTF-16. Read as UTF-8, such a setting would vanish without a word.

const DOT_ENV = 'the settings file .env';
/** A # with a space before it is meant as a comment. */
const CUT_VALUE = /^\s*(?:export\s+)?(FIELDKEY_\w+)[ \t]*=[ \t]*(?:[^\s"'`#][^#\n]*)?(?<![ \t])#/gm;

const warnedOf = new Set<string>();

/** The text of a file in UTF-8 or UTF-16. */
export function readSettingFile(path: string, setting: string): string {
  const bytes = readBytes(path, setting);
  const { encoding = 'utf-8', isMarked } = unicodeFormOf(bytes) ?? {};
  if (encoding.startsWith('utf-32')) throw notUtf8(setting, 'is in UTF-32');
  // MySQL ends the certificates that it makes with a zero byte.
  const text = new TextDecoder(encoding).decode(bytes).replace(/(?<=-----\n)\0/g, '');
  const hasUtf8Part =
    encoding !== 'utf-8' &&
    (bytes.length % 2 === 1 ||
      (!isMarked && /^[\u0900-\uffff]/.test(text)) ||
      /[A-Z_]{4}=|[ -~]{24}/.test(bytes.toString('latin1')));
  if (hasUtf8Part || text.includes('\0')) throw notUtf8(setting, 'is partly in UTF-16');
  // Files that were joined keep a mark each.
  return text.replace(/^\uFEFF/gm, '');
}

export function readSecretFile(path: string, setting: string): string {
  const secret = readSettingFile(path, setting).trim();
  if (secret.includes('\uFFFD')) throw notUtf8(setting, 'is in an unknown encoding');
  return secret;
}

/** The variables of `.env` in the working directory. */
export function readDotEnv(): Record<string, string | undefined> {
  if (!existsSync('.env')) return {};
  const text = readSettingFile('.env', DOT_ENV).replace(/\r\n?/g, '\n');
  const variables = parseEnv(text) as Record<string, string>;
  const applies = (name: string) => name.startsWith('FIELDKEY_') && !(name in process.env);
  for (const [name, value] of Object.entries(variables))
    if (applies(name) && value.includes('\uFFFD'))
      throw notUtf8(DOT_ENV, `has ${name} in an unknown encoding`);
  for (const [, name = ''] of text.matchAll(CUT_VALUE)) {
    if (!applies(name) || warnedOf.has(name)) continue;
    warnedOf.add(name);
    process.stderr.write(
      `warning: in .env, a # cuts the value of ${name}; put the value in quotes to keep all of it\n`,
    );
  }
  return variables;
}

function readBytes(path: string, setting: string): Buffer {
  try {
    return readFileSync(path);
  } catch (error) {
    // The path stays out: a secret put into a _FILE setting by mistake would be printed.
    throw new OperatorError(
      `cannot read ${setting} (${errorCodeOf(error)}); check the path and its permissions`,
    );
  }
}

function notUtf8(setting: string, fault: string): OperatorError {
  return new OperatorError(`${setting} ${fault}; save all of it as UTF-8`);
}

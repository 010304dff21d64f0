import { invalid, Problem } from '../../common/base/errors';
import { isScientificNotation } from '../../common/base/text';
import type { OldHash } from '../login/hashes/hash-family';
import { HEX_SCHEMES, readHexDigest } from '../login/hashes/hex-digests';
import { readSelfDescribing } from '../login/hashes/old-hashes';
import { checkNewPassword } from '../login/passwords';
import { mayBeHash, describeHashShape } from './hash-lookalikes';
import type { Cells } from './user-columns';

export interface PasswordRules {
  bcryptCost: number;
  /** In the column `password`, a value that merely looks like a hash is taken as a password. */
  plainPasswords?: boolean;
  /** For every hash that does not name its scheme, in either column. */
  hashScheme?: string;
}

/** A hash above this would hold a login thread for seconds, or at cost 31 for days. */
const MAX_IMPORTED_COST = 14;

/** Names that all mean the same: the hash itself says which scheme it has. */
const SELF_DESCRIBING =
  /^(auto|bcrypt(-sha256)?|argon2(i|d|id)?|pbkdf2(-sha256|-sha1)?|phpass|django|spring|wordpress)$/;

export const SCHEME_CHOICES = `auto, bcrypt or one of ${[...HEX_SCHEMES.keys()].join(', ')}`;

/** The name as we spell it, or undefined if there is no such scheme. */
export function parseScheme(text: string): string | undefined {
  const scheme = text.trim().toLowerCase().replace(/[\s_]/g, '-').replace(/^sha-/, 'sha');
  return HEX_SCHEMES.has(scheme) || SELF_DESCRIBING.test(scheme) ? scheme : undefined;
}

/** A plain password, or the hash of one. */
export function readPassword(
  cells: Cells,
  rules: PasswordRules,
  warnings: string[],
): string | OldHash {
  const { password } = cells;
  if (!password === !trimHash(cells.password_hash))
    throw invalid('password', 'or password_hash must be given, and not both');
  const column = password ? 'password' : 'password_hash';
  const text = trimHash(cells[column]);
  const rowScheme = cells.hash_scheme.trim() && parseScheme(cells.hash_scheme);
  if (rowScheme === undefined) throw invalid('hash_scheme', `must be ${SCHEME_CHOICES}`);
  const described = readSelfDescribing(text, Math.max(MAX_IMPORTED_COST, rules.bcryptCost));
  if (described) {
    if (HEX_SCHEMES.has(rowScheme) && !described.scheme.startsWith(rowScheme))
      throw invalid('hash_scheme', `is not the scheme that ${column} names`);
    return described;
  }
  const scheme = rowScheme || rules.hashScheme;
  if (password && !scheme) return readPlain(password, rules, warnings);
  if (text.startsWith('!')) throw invalid(column, 'marks an account without a usable password');
  return readBareDigest({ column, text, salt: cells.salt }, scheme ?? '', warnings);
}

/** The kind of hash that the row's password looks like, unless the row names its scheme. */
export function suspectedHashIn(cells: Cells): string | undefined {
  if (cells.hash_scheme.trim()) return undefined;
  const text = trimHash(cells.password);
  try {
    if (!text || readSelfDescribing(text, Infinity)) return undefined;
    return describeHashShape(text) ?? (cells.salt ? 'a hash, as its row has a salt' : undefined);
  } catch (error) {
    // Certainly a hash, whose row will be refused for its cost.
    if (error instanceof Problem) return undefined;
    throw error;
  }
}

function trimHash(hash: string): string {
  return hash.trim().replace(/^'/, '');
}

function readPlain(password: string, rules: PasswordRules, warnings: string[]): string {
  if (!rules.plainPasswords && isScientificNotation(password))
    throw invalid('password', 'was turned into scientific notation by Excel, and is lost');
  if (/^[*•●]+$/.test(password.trim()))
    throw invalid('password', 'is masked; import the original data');
  checkNewPassword(password, 'password');
  if (password !== password.trim())
    warnings.push('password starts or ends with a space or line break, which is kept');
  if (!rules.plainPasswords && mayBeHash(password))
    warnings.push(
      'password may be a hash, and is kept as typed; --hash-scheme auto leaves out all but known hashes',
    );
  return password;
}

function readBareDigest(
  { column, text, salt }: { column: string; text: string; salt: string },
  scheme: string,
  warnings: string[],
): OldHash {
  const { hexDigits, isSalted } = HEX_SCHEMES.get(scheme) ?? {};
  if (!hexDigits)
    throw invalid(
      column,
      'is no hash that we know; for bare hex, give hash_scheme or --hash-scheme',
    );
  const digest = readHexDigest(text, hexDigits);
  if (!digest) throw invalid(column, `must have ${hexDigits} hex digits for ${scheme}`);
  if (isSalted && (salt === '' || salt.length > 255))
    throw invalid('salt', `must have 1 to 255 characters for ${scheme}`);
  if (!isSalted && salt.trim()) throw invalid('salt', `is given, but ${scheme} has none`);
  // One hash in 16 loses one zero. More is rare, and is also what a narrow column does.
  if (text.length < hexDigits - 1)
    warnings.push(`${column} is short, and was taken to have lost its leading zeros`);
  return { scheme, digest, salt: isSalted ? salt : null };
}

import { bcryptCost, isBcryptHash } from '../login/bcrypt';
import { LEGACY_SCHEMES } from '../login/legacy-hash';
import { checkNewPassword } from '../login/passwords';
import { cleanUsername, usernameKey } from '../login/username';
import type { Settings } from '../platform/config/settings';
import { invalid } from '../platform/errors';
import { cleanIdcard, hasGb11643Checksum } from '../users/idcard';
import { cleanName } from '../users/name';
import type { Columns } from './header';

const ALIASES = {
  username: ['user', 'login', 'account', '用户名', '账号', '帐号', '登录名'],
  name: ['full name', 'real name', '姓名', '真实姓名', '名字'],
  idcard: [
    'id number',
    'id no',
    'id card no',
    'id card number',
    '身份证',
    '身份证号',
    '身份证号码',
    '证件号',
    '证件号码',
  ],
  password: ['pwd', 'passwd', '密码'],
  password_hash: ['hash', 'pwd hash', '密码哈希'],
  hash_scheme: ['scheme', 'hash type', '哈希算法'],
  salt: ['password salt', '盐', '盐值'],
};

export type UserColumn = keyof typeof ALIASES;
type Cells = Record<UserColumn, string>;

export const USER_COLUMNS: Columns<UserColumn> = {
  aliases: ALIASES,
  required: [['username'], ['name'], ['idcard'], ['password', 'password_hash']],
};

export interface UserRow {
  line: number;
  /** The username, folded. */
  key: string;
  username: string;
  name: string;
  idcard: string;
  /** `plain`, `bcrypt` or a legacy scheme: what `secret` is. */
  scheme: string;
  secret: string;
  salt: string | null;
  warnings: string[];
}

/** A hash above this would hold a login thread for seconds, or at cost 31 for days. */
const MAX_IMPORTED_COST = 14;

export function readUserRow(cells: Cells, line: number, settings: Settings): UserRow {
  const warnings: string[] = [];
  const username = cleanUsername(cells.username);
  const name = cleanName(cells.name);
  if (/^[?\s·]+$/.test(name))
    throw invalid(
      'name',
      'is only question marks: it was lost when the file was saved; save as UTF-8',
    );
  const idcard = readIdcard(cells.idcard, settings, warnings);
  const password = readPassword(cells, settings, warnings);
  return {
    line,
    key: usernameKey(username).toString(),
    username,
    name,
    idcard,
    ...password,
    warnings,
  };
}

// Excel keeps 15 digits of a number and zeroes the rest.
function readIdcard(cell: string, { idcardRules }: Settings, warnings: string[]): string {
  const typed = cleanIdcard(cell.replace(/^\s*['‘’`]/, ''), 'any');
  const endsInZeros = /^\d{15}000$/.test(typed);
  if (/^\d{15,}\.0+$/.test(typed) || (endsInZeros && !hasGb11643Checksum(typed)))
    throw invalid(
      'idcard',
      'was read as a number by Excel, which turns the last digits into 000; export the column as text',
    );
  if (endsInZeros)
    warnings.push('idcard ends in 000, as it would if Excel had damaged it; check it');
  return cleanIdcard(typed, idcardRules);
}

function readPassword(
  cells: Cells,
  settings: Settings,
  warnings: string[],
): Pick<UserRow, 'scheme' | 'secret' | 'salt'> {
  const { password, salt } = cells;
  const hash = cells.password_hash.trim().replace(/^'/, '');
  const scheme = cells.hash_scheme
    .trim()
    .toLowerCase()
    .replace(/[\s_]/g, '-')
    .replace(/^sha-/, 'sha');
  if (!password === !hash)
    throw invalid('password', 'or password_hash must be given, and not both');
  if (password) {
    if (scheme) throw invalid('hash_scheme', 'goes with password_hash, not with password');
    if (isBcryptHash(password))
      throw invalid('password', 'is a BCrypt hash; call the column password_hash');
    checkNewPassword(password, 'password');
    if (password !== password.trim())
      warnings.push('password starts or ends with a space, which is kept');
    return { scheme: 'plain', secret: password, salt: null };
  }
  if (scheme === '' || scheme === 'bcrypt')
    return { scheme: 'bcrypt', secret: readBcrypt(hash, settings), salt: null };
  const legacy = LEGACY_SCHEMES.get(scheme);
  if (!legacy)
    throw invalid(
      'hash_scheme',
      `must be bcrypt or one of ${[...LEGACY_SCHEMES.keys()].join(', ')}`,
    );
  if (hash.length !== legacy.hexDigits || !/^[0-9a-f]+$/i.test(hash))
    throw invalid('password_hash', `must have ${legacy.hexDigits} hex digits for ${scheme}`);
  if (legacy.isSalted && (salt === '' || salt.length > 255))
    throw invalid('salt', `must have 1 to 255 characters for ${scheme}`);
  if (!legacy.isSalted && salt.trim()) throw invalid('salt', `is given, but ${scheme} has none`);
  return { scheme, secret: hash, salt: legacy.isSalted ? salt : null };
}

function readBcrypt(cell: string, settings: Settings): string {
  const hash = cell.replace(/^\{bcrypt\}/, '');
  if (!isBcryptHash(hash))
    throw invalid('password_hash', 'is not BCrypt; for another kind, give hash_scheme');
  const cap = Math.max(MAX_IMPORTED_COST, settings.bcryptCost);
  if (bcryptCost(hash) > cap)
    throw invalid('password_hash', `has a cost above ${cap}, which would stall logins`);
  return hash;
}

import { invalid } from '../../common/base/errors';
import { isScientificNotation } from '../../common/base/text';
import type { Settings } from '../../common/config/settings';
import { cleanIdcard, hasGb11643Checksum } from '../identity/idcard';
import { cleanName } from '../identity/name';
import type { OldHash } from '../login/hashes/hash-family';
import { cleanUsername, usernameKey } from '../login/username';
import { type PasswordRules, readPassword } from './password-cells';
import { readsLikeHints } from './template-hints';
import type { Cells } from './user-columns';

export interface UserRow {
  line: number;
  /** The username, folded. */
  key: string;
  username: string;
  name: string;
  idcard: string;
  password: string | OldHash;
  warnings: string[];
}

export interface RowRules extends PasswordRules, Pick<Settings, 'idcardRules'> {
  /** A row that reads like a template's hints is taken as a user. */
  keepHints?: boolean;
}

const MASKED = 'is masked, as in an export; import the original data';

export function readUserRow(cells: Cells, line: number, rules: RowRules): UserRow {
  const warnings: string[] = [];
  const username = readUsername(cells.username, warnings);
  const name = readName(cells.name, warnings);
  const idcard = readIdcard(cells.idcard, rules, warnings);
  if (!rules.keepHints && readsLikeHints(cells))
    throw invalid(
      'the row',
      "reads like a template's hints; delete it, or add --keep-hints if it is a user",
    );
  const password = readPassword(cells, rules, warnings);
  const key = usernameKey(username).toString();
  return { line, key, username, name, idcard, password, warnings };
}

function readUsername(cell: string, warnings: string[]): string {
  const username = cleanUsername(cell);
  if (isScientificNotation(username))
    throw invalid('username', 'was turned into scientific notation by Excel, and is lost');
  if (/^\d{4,}\.0$/.test(username))
    warnings.push('username ends in .0, as a number exported as a float would; it is kept');
  if (username === 'NULL') warnings.push('username may stand for a missing value; it is kept');
  return username;
}

function readName(cell: string, warnings: string[]): string {
  const name = cleanName(cell);
  if (/^[?\s·]+$/.test(name))
    throw invalid(
      'name',
      'is only question marks: it was lost when the file was saved; save as UTF-8',
    );
  if (/^[^*]?\*+[^*]?$/u.test(name)) throw invalid('name', MASKED);
  if (name.includes('?'))
    warnings.push('name has a question mark, as if a character was lost when the file was saved');
  if (/^(NULL|null|\\N)$/.test(name))
    warnings.push('name may stand for a missing value; it is kept');
  return name;
}

// Excel keeps 15 digits of a number and zeroes the rest.
function readIdcard(cell: string, { idcardRules }: RowRules, warnings: string[]): string {
  if (cell.includes('**')) throw invalid('idcard', MASKED);
  const typed = cleanIdcard(cell.replace(/^\s*['‘’`]/, ''), 'any');
  const endsInZeros = /^\d{15}000$/.test(typed);
  if (/^\d{15,}\.0+$/.test(typed) || (endsInZeros && !hasGb11643Checksum(typed)))
    throw invalid(
      'idcard',
      'was read as a number by Excel, which turns the last digits into 000; export the column as text',
    );
  if (typed === 'NULL') throw invalid('idcard', 'is missing');
  if (endsInZeros)
    warnings.push('idcard ends in 000, as it would if Excel had damaged it; check it');
  const [, whole] = /^([1-9]\d{3,})\.0$/.exec(typed) ?? [];
  if (whole) warnings.push('idcard was exported as a float: .0 is dropped, and zeros may be lost');
  return idcardRules === 'any' ? (whole ?? typed) : cleanIdcard(whole ?? typed, idcardRules);
}

import { invalid } from '../../common/base/errors';
import { isScientificNotation } from '../../common/base/text';
import { isRealDate } from '../../common/base/time';

type IdcardRules = 'any' | 'cn';

const MAX_CHARACTERS = 64;
const GB11643_WEIGHTS = [7, 9, 10, 5, 8, 4, 2, 1, 6, 3, 7, 9, 10, 5, 8, 4, 2];

/** The one spelling of a number, however it was typed or pasted. */
export function cleanIdcard(typed: string, rules: IdcardRules): string {
  const idcard = typed
    .normalize('NFKC')
    .replace(/[\s\p{Default_Ignorable_Code_Point}]/gu, '')
    .replace(/\p{Dash}/gu, '-')
    .toUpperCase();
  if (isScientificNotation(idcard))
    throw invalid(
      'idcard',
      'was turned into scientific notation by Excel, and its digits are lost',
    );
  if (rules === 'cn') return toGb11643(idcard.replaceAll('-', ''));
  if (idcard.length > MAX_CHARACTERS || !/[\p{L}\p{N}]/u.test(idcard))
    throw invalid('idcard', `must have 1 to ${MAX_CHARACTERS} letters or digits`);
  if (!/^[\p{L}\p{M}\p{N}()+./_&#:-]+$/u.test(idcard))
    throw invalid('idcard', 'may contain only letters, digits and ( ) + . / _ & # : -');
  return idcard;
}

export function hasGb11643Checksum(idcard: string): boolean {
  return idcard.at(17) === checkCharacter(idcard);
}

// No list of regions: permits for Hong Kong, Macao, Taiwan and foreigners have their own prefixes.
function toGb11643(idcard: string): string {
  if (/^\d{15}$/.test(idcard)) {
    const withCentury = `${idcard.slice(0, 6)}19${idcard.slice(6)}`;
    return toGb11643(withCentury + checkCharacter(withCentury));
  }
  const [, year, month, day] = /^[1-9]\d{5}(\d{4})(\d\d)(\d\d)\d{3}[\dX]$/.exec(idcard) ?? [];
  if (!year) throw invalid('idcard', 'must have 18 digits, of which the last may be X, or 15');
  if (Number(year) < 1800 || !isRealDate(`${year}-${month}-${day}`))
    throw invalid('idcard', 'does not hold a real date of birth');
  if (hasGb11643Checksum(idcard)) return idcard;
  const cause = idcard.endsWith('000') ? '; Excel may have turned its last digits into 000' : '';
  throw invalid('idcard', `has a wrong check digit${cause}`);
}

function checkCharacter(digits: string): string {
  const sum = GB11643_WEIGHTS.reduce((total, weight, at) => total + weight * Number(digits[at]), 0);
  return '10X98765432'.charAt(sum % 11);
}

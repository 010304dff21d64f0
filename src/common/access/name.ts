import { OperatorError } from '../base/errors';

export const NAME_RULE =
  'must have 1 to 64 letters, digits, dots, dashes or underscores, and start with a letter or digit';

/** Without spaces or accents, names compare as bytes on every database. */
export function isName(name: string): boolean {
  return /^[A-Za-z0-9][\w.-]{0,63}$/.test(name);
}

export function checkName(name: string, what: string): void {
  if (!isName(name)) throw new OperatorError(`${what} ${NAME_RULE}`);
}

import { hash, randomBytes } from 'node:crypto';
import { OperatorError } from '../base/errors';

const PREFIX = 'fk_';
export const ROLE_TOKEN_PREFIX = 'fkr_';

/** Of the JWTs that the user service gives at a login. */
export const LOGIN_ISSUER = 'fieldkey';
export const LOGIN_ALGORITHM = 'HS256';
/** Cut to whole groups of Base64, so that it does not depend on what follows in the header. */
const LOGIN_START = Buffer.from(`{"alg":"${LOGIN_ALGORITHM}"`).toString('base64url', 0, 12);

const SUPPLIED = { minLength: 32, maxLength: 1024, minDistinct: 8 };

export function newToken(): string {
  return PREFIX + randomBytes(32).toString('base64url');
}

/**
 * What a token looks like, which proves nothing: a client's own secret, a user's login, an issuer's
 * JWT, or such a JWT bound to one client.
 */
export function kindOfToken(token: string): 'static' | 'login' | 'jwt' | 'role' {
  if (token.startsWith(PREFIX)) return 'static';
  if (token.startsWith(ROLE_TOKEN_PREFIX)) return 'role';
  const [first, last] = [token.indexOf('.'), token.lastIndexOf('.')];
  if (first < 0 || token.indexOf('.', first + 1) !== last) return 'static';
  if (!token.startsWith(LOGIN_START)) return 'jwt';
  const claims = Buffer.from(token.slice(first + 1, last), 'base64url');
  return claims.includes(`"iss":"${LOGIN_ISSUER}"`) ? 'login' : 'jwt';
}

/** No check proves that a token is random. This one refuses those that plainly are not. */
export function checkSuppliedToken(token: string): void {
  const { minLength, maxLength, minDistinct } = SUPPLIED;
  const cure = 'make one with "fieldkey client token"';
  if (kindOfToken(token) !== 'static')
    throw new OperatorError(`the token looks like a JWT; use identity for those, or ${cure}`);
  if (!/^[!-~]*$/.test(token) || token.length > maxLength)
    throw new OperatorError(`the token must be one word of up to ${maxLength} ASCII characters`);
  const secret = token.startsWith(PREFIX) ? token.slice(PREFIX.length) : token;
  if (secret.length < minLength)
    throw new OperatorError(
      `the token is too short to be random, at under ${minLength} characters; ${cure}`,
    );
  if (new Set(secret).size < minDistinct || /^(.+)\1+$/.test(secret))
    throw new OperatorError(`the token repeats itself too much to be random; ${cure}`);
}

/** A fast hash is enough for a random token. */
export function hashToken(token: string): string {
  return hash('sha256', token);
}

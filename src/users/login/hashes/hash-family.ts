import { invalid } from '../../../common/base/errors';

/** Another system's hash, parsed. */
export interface OldHash {
  scheme: string;
  /** In hex; for the scheme `bcrypt`, the whole hash. */
  digest: string;
  /** All that is needed, besides the password, to compute the digest again. */
  salt: string | null;
  /** True if a guess at it costs about what a guess at BCrypt does. */
  isSlow?: boolean;
}

/** The digests, in hex, that the old system may have stored for this password. */
export type Recompute = (password: string, salt: string) => string[] | Promise<string[]>;

export interface HashFamily {
  /** Undefined for a text of another kind. Throws a Problem if the hash would stall logins. */
  read(text: string, maxBcryptCost: number): OldHash | undefined;
  schemes: Record<string, Recompute>;
}

export function capCost(what: string, cost: number, cap: number): void {
  if (cost > cap) throw invalid('the hash', `has ${what} above ${cap}, which would stall logins`);
}

export function hexOf(text: string, encoding?: 'base64'): string {
  return Buffer.from(text, encoding).toString('hex');
}

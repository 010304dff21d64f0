import { argon2 } from './argon2';
import { bcryptVariants } from './bcrypt-variants';
import { django } from './django';
import type { OldHash, Recompute } from './hash-family';
import { HEX_SCHEMES } from './hex-digests';
import { phpass } from './phpass';
import { spring } from './spring';

const FAMILIES = [bcryptVariants, spring, django, phpass, argon2];

/** Every scheme that is stored wrapped, by its name in `accounts.password_scheme`. */
export const WRAPPED_SCHEMES = new Map<string, Recompute>([
  ...Array.from(HEX_SCHEMES, ([name, { compute }]): [string, Recompute] => [name, compute]),
  ...FAMILIES.flatMap(({ schemes }) => Object.entries(schemes)),
]);

/** A hash that says how it was made. Throws a Problem if it would stall logins. */
export function readSelfDescribing(text: string, maxBcryptCost: number): OldHash | undefined {
  for (const family of FAMILIES) {
    const hash = family.read(text, maxBcryptCost);
    if (hash) return hash;
  }
  return undefined;
}

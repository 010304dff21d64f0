import { hash as bcrypt } from 'bcrypt';
import { createHmac, hash } from 'node:crypto';
import { bcryptCost, isBcryptHash } from '../bcrypt';
import { capCost, type HashFamily, hexOf, type Recompute } from './hash-family';

/** The scheme, by what stands before the BCrypt string. */
const PREFIXES = new Map([
  ['', 'bcrypt'],
  ['{bcrypt}', 'bcrypt'],
  ['bcrypt$', 'bcrypt'],
  ['bcrypt_sha256$', 'django-bcrypt-sha256'],
  ['$wp', 'wordpress'],
]);

const HASH_LENGTH = 60;
const SALT_LENGTH = 29;
const SLOW_COST = 10;

function bcryptOf(prepare: (password: string) => string): Recompute {
  return async (password, salt) => [
    hexOf((await bcrypt(prepare(password), `$2b$${salt.slice(4)}`)).slice(SALT_LENGTH)),
  ];
}

/** BCrypt of the password, or of a digest of it. */
export const bcryptVariants: HashFamily = {
  read(text, maxCost) {
    const [scheme, whole] = [PREFIXES.get(text.slice(0, -HASH_LENGTH)), text.slice(-HASH_LENGTH)];
    if (!scheme || !isBcryptHash(whole)) return undefined;
    capCost('a cost', bcryptCost(whole), maxCost);
    if (scheme === 'bcrypt') return { scheme, digest: whole, salt: null };
    const [salt, digest] = [whole.slice(0, SALT_LENGTH), hexOf(whole.slice(SALT_LENGTH))];
    return { scheme, digest, salt, isSlow: bcryptCost(whole) >= SLOW_COST };
  },
  schemes: {
    'django-bcrypt-sha256': bcryptOf((password) => hash('sha256', password)),
    wordpress: bcryptOf((password) =>
      createHmac('sha384', 'wp-sha384').update(password).digest('base64'),
    ),
  },
};

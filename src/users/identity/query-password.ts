import { hashRaw } from '@node-rs/argon2';
import { randomBytes } from 'node:crypto';
import { invalid } from '../../common/base/errors';
import { countCharacters } from '../../common/base/text';
import { canonical } from '../login/hashes/unicode-forms';

const MIN_CHARACTERS = 4;
const KDF = /^\$argon2id\$v=19\$m=(\d+),t=(\d+),p=(\d+)\$([A-Za-z0-9+/]+)$/;

export function checkNewQueryPassword(password: string, field: string): void {
  if (countCharacters(canonical(password)) < MIN_CHARACTERS)
    throw invalid(field, `must have at least ${MIN_CHARACTERS} characters`);
}

/** Parameters and salt as a PHC string without its hash, which is never stored. */
export function newQueryKdf(): string {
  return `$argon2id$v=19$m=65536,t=3,p=1$${randomBytes(18).toString('base64')}`;
}

export async function stretch(password: string, kdf: string): Promise<string> {
  const [, memory, time, lanes, salt] = KDF.exec(kdf) ?? [];
  if (salt === undefined) throw new Error('The stored Argon2 parameters are damaged');
  // Argon2id, version 19, is this library's default.
  const stretched = await hashRaw(password, {
    memoryCost: Number(memory),
    timeCost: Number(time),
    parallelism: Number(lanes),
    outputLen: 32,
    salt: Buffer.from(salt, 'base64'),
  });
  return stretched.toString('hex');
}

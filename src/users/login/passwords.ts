import { Injectable } from '@nestjs/common';
import { genSaltSync, hash } from 'bcrypt';
import type { KeyObject } from 'node:crypto';
import { invalid } from '../../common/base/errors';
import { countCharacters } from '../../common/base/text';
import { Settings } from '../../common/config/settings';
import { keyedHash } from '../../crypto/keyed-hash';
import { BCRYPT_MAX_BYTES, bcryptCost, matchesBcrypt } from './bcrypt';
import type { OldHash } from './hashes/hash-family';
import { HEX_SCHEMES } from './hashes/hex-digests';
import { WRAPPED_SCHEMES } from './hashes/old-hashes';
import { escapedFormsOf, mayBeFromPhp } from './hashes/php-escapes';
import { canonical, unicodeFormsOf } from './hashes/unicode-forms';
import { HashingQueue } from './hashing-queue';
import type { StoredPassword } from './login.entities';
import { ServiceSecrets } from './service-secrets';

const MIN_CHARACTERS = 8;
const MIN_COST = 4;

/** Hashed by fieldkey, from a password of at most 72 bytes. */
const NATIVE = 'bcrypt';
/** Made elsewhere, perhaps from the first 72 bytes of a longer password. */
const IMPORTED = 'bcrypt-imported';

/** The Unicode form of the password that matched, and what went into BCrypt for it. */
interface Match {
  form: string;
  input: string;
}

export function checkNewPassword(typed: string, field: string): void {
  const password = canonical(typed);
  if (countCharacters(password) < MIN_CHARACTERS)
    throw invalid(field, `must have at least ${MIN_CHARACTERS} characters`);
  if (isLong(password))
    throw invalid(
      field,
      `must have at most ${BCRYPT_MAX_BYTES} bytes in UTF-8, where a Latin letter takes 1, a Chinese character 3 and an emoji 4`,
    );
  // Other BCrypt implementations stop reading there.
  if (password.includes('\0')) throw invalid(field, 'must not contain a NUL character');
}

export function importedBcrypt(passwordHash: string): StoredPassword {
  return { passwordHash, passwordScheme: IMPORTED, passwordSalt: null };
}

@Injectable()
export class Passwords {
  private readonly cost: number;

  constructor(
    settings: Settings,
    private readonly queue: HashingQueue,
    private readonly secrets: ServiceSecrets,
  ) {
    this.cost = settings.bcryptCost;
  }

  hash(password: string): Promise<StoredPassword> {
    return this.store(canonical(password));
  }

  /** The pepper keeps a thief from matching the old hash against leaks of the same kind. */
  async wrap({ scheme, digest, salt, isSlow }: OldHash): Promise<StoredPassword> {
    const input = peppered(await this.secrets.get('pepper'), digest);
    const { passwordHash } = await this.store(input, isSlow ? MIN_COST : this.cost);
    return { passwordHash, passwordScheme: scheme, passwordSalt: salt };
  }

  async verify(password: string, stored: StoredPassword | null): Promise<boolean> {
    const nobody = {
      passwordHash: dummyHash(this.cost),
      passwordScheme: NATIVE,
      passwordSalt: null,
    };
    return (await this.match(password, stored ?? nobody)) !== undefined && stored !== null;
  }

  /** A better hash of a password that has just been verified, if one is due. */
  async upgrade(password: string, stored: StoredPassword): Promise<StoredPassword | undefined> {
    const { passwordScheme, passwordSalt } = stored;
    const isWrapped = WRAPPED_SCHEMES.has(passwordScheme);
    const isBelowCost = bcryptCost(stored.passwordHash) < this.cost;
    if (
      !isBelowCost &&
      !(isWrapped && fits(formToStore(password))) &&
      formToStore(password) === password
    )
      return undefined;
    const isPlain = !isWrapped && spellingsOf(password, stored).length === 1;
    const match = isPlain
      ? { form: password, input: password }
      : await this.match(password, stored);
    if (!match) return undefined;
    const form = formToStore(match.form);
    const isFullyChecked =
      passwordScheme !== IMPORTED || Buffer.byteLength(match.input) < BCRYPT_MAX_BYTES;
    if ((isWrapped || form !== match.input) && isFullyChecked && fits(form))
      return this.store(form);
    // A new hash would lose the mark by which logins know to try the escapes.
    if (!isWrapped && match.input !== match.form) return undefined;
    // The scheme stays: plain BCrypt would cut a long password that the old hash covers whole.
    if (isBelowCost) return { ...(await this.store(match.input)), passwordScheme, passwordSalt };
    return undefined;
  }

  /** A refusal costs the same whether or not the user exists, and whatever their BCrypt's cost. */
  private async match(typed: string, stored: StoredPassword): Promise<Match | undefined> {
    const { passwordHash, passwordScheme, passwordSalt } = stored;
    const recompute = WRAPPED_SCHEMES.get(passwordScheme);
    const pepper = recompute && (await this.secrets.get('pepper'));
    const inputsFor = async (form: string) =>
      pepper
        ? (await recompute(form, passwordSalt ?? '')).map((hex) => peppered(pepper, hex))
        : [form];
    return this.queue.run(async () => {
      let misses = 0;
      for (const { form, hashed } of spellingsOf(typed, stored))
        for (const input of await inputsFor(hashed)) {
          const isRight = await matchesBcrypt(input, passwordHash);
          if (isRight && isSafeMatch(form, typed, passwordScheme)) return { form, input };
          misses += 1;
        }
      // Only some accounts are tried with escapes, and the time must not show which.
      const tries = unicodeFormsOf(typed).length + escapedFormsOf(typed).length;
      for (let tried = misses; tried < tries; tried++)
        await matchesBcrypt('', dummyHash(this.cost));
      // Each cost is twice the one before, so these make up the difference exactly.
      for (; misses > 0; misses--)
        for (let cost = bcryptCost(passwordHash); cost < this.cost; cost++)
          await matchesBcrypt('', dummyHash(cost));
      return undefined;
    });
  }

  private async store(input: string, cost = this.cost): Promise<StoredPassword> {
    const passwordHash = await this.queue.run(() => hash(input, cost));
    return { passwordHash, passwordScheme: NATIVE, passwordSalt: null };
  }
}

/** Each Unicode form of a password, with each text that may have been hashed for it. */
function spellingsOf(typed: string, { passwordScheme, passwordHash }: StoredPassword) {
  // Every refusal pays for the escapes of plain BCrypt, so there only the typed form has them.
  const hasEscapes = (form: string) =>
    mayBeFromPhp(passwordScheme, passwordHash) &&
    (form === typed || WRAPPED_SCHEMES.has(passwordScheme));
  return unicodeFormsOf(typed).flatMap((form) =>
    [form, ...(hasEscapes(form) ? escapedFormsOf(form) : [])].map((hashed) => ({ form, hashed })),
  );
}

/** False where the scheme would mistake this form for another password. */
function isSafeMatch(form: string, typed: string, scheme: string): boolean {
  // BCrypt repeats its key after a NUL, and PBKDF2 pads its key with them.
  if (form.includes('\0')) return HEX_SCHEMES.has(scheme);
  if (WRAPPED_SCHEMES.has(scheme) || !isLong(form)) return true;
  return scheme === IMPORTED && isLong(typed);
}

/** NFC, unless it was set as NFD: logins try that form too, and older releases accept no other. */
function formToStore(form: string): string {
  return form === form.normalize('NFD') && fits(form) ? form : canonical(form);
}

const isLong = (password: string) => Buffer.byteLength(password) > BCRYPT_MAX_BYTES;
const fits = (password: string) => !isLong(password) && !password.includes('\0');

function peppered(pepper: KeyObject, digest: string): string {
  return keyedHash(pepper, ['legacy-password', digest.toLowerCase()]).toString('base64');
}

function dummyHash(cost: number): string {
  return genSaltSync(cost).padEnd(60, '.');
}

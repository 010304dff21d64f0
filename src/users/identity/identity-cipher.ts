import { Injectable } from '@nestjs/common';
import { isProblem, Problem } from '../../common/base/errors';
import { maskName, maskNumber } from '../../sdk/client/mask';
import { type CallContext, CipherGateway, type Encrypted } from '../gateway/cipher-gateway';
import { canonical, unicodeFormsOf } from '../login/hashes/unicode-forms';
import { HashingQueue } from '../login/hashing-queue';
import { Lockout, lockoutOf } from '../login/lockout';
import { UserTrail } from '../trail/user-trail';
import type { IdentityRow } from './identity.entities';
import { newQueryKdf, stretch } from './query-password';
import type { PlainIdentity } from './users.dto';

/** A stretched query password. It lives for one request. */
export interface Protection {
  kdf: string;
  secret: string;
}

export interface IdentityDraft extends PlainIdentity {
  userId: string;
  protection?: Protection;
}

export interface OpenedIdentity extends PlainIdentity {
  protection?: Protection;
}

/** Turns a name and an ID number into a row, and back. */
@Injectable()
export class IdentityCipher {
  constructor(
    private readonly gateway: CipherGateway,
    private readonly queue: HashingQueue,
    private readonly lockout: Lockout,
    private readonly trail: UserTrail,
  ) {}

  protect(queryPassword: string): Promise<Protection> {
    return this.stretched(canonical(queryPassword), newQueryKdf());
  }

  async seal(drafts: IdentityDraft[], context: CallContext): Promise<IdentityRow[]> {
    const searchable = drafts.filter(({ protection }) => !protection).map(({ idcard }) => idcard);
    const indexes = (await this.index(searchable, context)).values();
    const items = drafts.flatMap((draft) =>
      (['name', 'idcard'] as const).map((field) => ({
        data: draft[field],
        aad: aadOf(draft.userId, field, draft.protection),
        subject: draft.userId,
      })),
    );
    const sealed = await this.gateway.encrypt(items, context);
    return drafts.map((draft, at) => {
      const [name, idcard] = sealed.slice(2 * at, 2 * at + 2) as [Encrypted, Encrypted];
      return {
        userId: draft.userId,
        ...masksOf(draft),
        nameCipherText: name.cipherText,
        nameCipherId: name.cipherId,
        idcardCipherText: idcard.cipherText,
        idcardCipherId: idcard.cipherId,
        idcardIndex: draft.protection ? null : (indexes.next().value as string),
        queryKdf: draft.protection?.kdf ?? null,
        revision: 1,
      };
    });
  }

  async index(idcards: string[], context: CallContext): Promise<string[]> {
    return idcards.length > 0 ? this.gateway.blindIndex('idcard', idcards, context) : [];
  }

  /** No hash of a query password is stored, so the only way to check one is to decrypt with it. */
  async open(
    row: IdentityRow,
    queryPassword: string | undefined,
    context: CallContext,
  ): Promise<OpenedIdentity> {
    const { queryKdf } = row;
    if (queryKdf === null) return this.decrypt(row, undefined, context);
    if (!queryPassword)
      throw new Problem(
        'query_password_required',
        'This record opens only with its query password',
      );
    const opened = await this.lockout.attempt(
      ['query-password', row.userId],
      () => this.tryUnicodeForms(row, queryPassword, queryKdf, context),
      () => this.trail.record(lockoutOf('query-password', row.userId), context),
    );
    if (!opened) throw new Problem('wrong_query_password', 'The query password is wrong');
    return opened;
  }

  /** For records without a query password. */
  async openMany(rows: IdentityRow[], context: CallContext): Promise<PlainIdentity[]> {
    const items = rows.flatMap((row) => sealedFields(row));
    const values = items.length > 0 ? await this.gateway.decrypt(items, context) : [];
    return rows.map((_, at) => ({ name: values[2 * at] ?? '', idcard: values[2 * at + 1] ?? '' }));
  }

  /** Whichever Unicode form opens the record, a change seals it under the first, canonical one. */
  private async tryUnicodeForms(
    row: IdentityRow,
    queryPassword: string,
    kdf: string,
    context: CallContext,
  ): Promise<OpenedIdentity | undefined> {
    let first: Protection | undefined;
    for (const form of unicodeFormsOf(queryPassword)) {
      const protection = await this.stretched(form, kdf);
      first ??= protection;
      try {
        return { ...(await this.decrypt(row, protection, context)), protection: first };
      } catch (error) {
        if (!isProblem(error, 'decryption_failed')) throw error;
      }
    }
    return undefined;
  }

  private async stretched(form: string, kdf: string): Promise<Protection> {
    return { kdf, secret: await this.queue.run(() => stretch(form, kdf)) };
  }

  private async decrypt(
    row: IdentityRow,
    protection: Protection | undefined,
    context: CallContext,
  ): Promise<PlainIdentity> {
    const values = await this.gateway.decrypt(sealedFields(row, protection), context);
    const [name, idcard] = values as [string, string];
    return { name, idcard };
  }
}

export function masksOf({ name, idcard }: PlainIdentity) {
  return { nameMasked: maskName(name), idcardMasked: maskNumber(idcard) };
}

function sealedFields(row: IdentityRow, protection?: Protection) {
  return (['name', 'idcard'] as const).map((field) => ({
    cipherId: row[`${field}CipherId`],
    cipherText: row[`${field}CipherText`],
    aad: aadOf(row.userId, field, protection),
  }));
}

/** A ciphertext copied to another row or column does not open. */
function aadOf(userId: string, field: keyof PlainIdentity, protection?: Protection): string {
  return `users/${userId}/${field}${protection ? `/${protection.secret}` : ''}`;
}

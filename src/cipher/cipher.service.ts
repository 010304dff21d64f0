import { Injectable } from '@nestjs/common';
import type { ClientOrigin } from '../common/access/origin';
import { Problem } from '../common/base/errors';
import { Logger } from '../common/observability/logger';
import { formatCipherId, newCipherId, NO_CIPHER_ID, parseCipherId } from '../crypto/cipher-id';
import { openValue } from '../crypto/record-key';
import { sealAll, type Sealer } from '../crypto/sealing';
import type { AuditEvent } from './audit/audit-event';
import { ClientBudgets } from './budgets/client-budgets';
import type { BlindIndexRequest, DecryptRequest, Encrypted, EncryptRequest } from './cipher.dto';
import { SharedCommit } from './commit/shared-commit';
import { Namespaces } from './erasure/namespaces';
import { ClosedSubjects } from './erasure/restrictions/closed-subjects';
import { Restrictions } from './erasure/restrictions/restrictions';
import { provisionalDeadlines, TrustedClock } from './erasure/trusted-clock';
import { Keyring } from './keyring/keyring';
import { hasLongForm } from './keys/imported-key';
import { cipherTextOf, openImportedValue } from './keys/imported-value';
import type { KeyRow } from './keys/key-row';
import { type FoundKey, KeyStore, type NewValue } from './keys/key-store';
import { isSubjectKeyId } from './keys/subject-key';
import { orRefusal, readAad, readCipherText, readValue, writeValue } from './payload';

@Injectable()
export class CipherService {
  constructor(
    private readonly keys: KeyStore,
    private readonly keyring: Keyring,
    private readonly commit: SharedCommit,
    private readonly budgets: ClientBudgets,
    private readonly namespaces: Namespaces,
    private readonly closed: ClosedSubjects,
    private readonly restrictions: Restrictions,
    private readonly clock: TrustedClock,
    private readonly logger: Logger,
  ) {}

  async encrypt(
    origin: ClientOrigin,
    items: EncryptRequest[],
    pathOf = (index: number) => `items[${index}].`,
    seal: Sealer = sealAll,
  ): Promise<Encrypted[]> {
    const { namespace } = origin;
    const { time, isProvisional } = this.clock.stamp();
    const events: AuditEvent[] = [];
    let previous: { subject?: string; hash: Buffer | null } = { hash: null };
    const values = items.map((item, index): NewValue => {
      const { ttlSeconds } = item;
      const path = pathOf(index);
      const subject = item.subject ?? this.namespaces.fallbackSubject(namespace, path, item.aad);
      const [value, aad] = [readValue(item, `${path}data`), readAad(item, `${path}aad`)];
      const id = newCipherId(time);
      // One person's values mostly come together.
      if (subject !== previous.subject)
        previous = { subject, hash: subject ? this.keyring.hashSubject(namespace, subject) : null };
      const subjectHash = previous.hash;
      const expiresAt = ttlSeconds ? time + ttlSeconds * 1000 : null;
      events.push({ origin, operation: 'encrypt', outcome: 'ok', cipherId: id, subjectHash });
      return { id, namespace, subjectHash, expiresAt, value, aad };
    });
    const along = isProvisional
      ? provisionalDeadlines(values.map(({ id, expiresAt }) => ({ id, endsAt: expiresAt })))
      : [];
    let sealed: Buffer[] = [];
    const fieldOf = (index: number) => `${pathOf(index)}subject`;
    await this.closed.whileOpen({ origin, operation: 'encrypt' }, values, fieldOf, async () => {
      sealed = await this.keys.addFor(values, events, seal, along);
      return values;
    });
    return values.map(({ id }, at) => ({
      cipherId: formatCipherId(id),
      cipherText: (sealed[at] as Buffer).toString('base64'),
    }));
  }

  /** Answers each item with its value or its refusal, and only after all are on record. */
  async decrypt(origin: ClientOrigin, items: DecryptRequest[]): Promise<(string | Problem)[]> {
    await this.budgets.spend(origin, 'decrypt', items.length);
    const ids = items.map(({ cipherId }) => parseCipherId(String(cipherId), origin.namespace));
    const found = await this.keys.find(ids.map((id) => id ?? NO_CIPHER_ID));
    const expired = await this.restrictions.expiredAmong(
      found.map((key) => key?.row),
      this.clock.latest(),
    );
    const events: AuditEvent[] = [];
    const results = items.map((item, index) => {
      const own = found[index]?.row.namespace === origin.namespace ? found[index] : undefined;
      const result = orRefusal(() => this.open(origin, item, own, expired));
      events.push({
        origin,
        operation: 'decrypt',
        outcome: result instanceof Problem ? result.code : 'ok',
        actor: item.actor,
        reason: item.reason,
        cipherId: ids[index],
        subjectHash: own?.row.state === 'live' ? own.row.subjectHash : null,
      });
      return result;
    });
    await this.commit.append(events);
    return results;
  }

  async blindIndex(origin: ClientOrigin, { index, values }: BlindIndexRequest): Promise<string[]> {
    await this.budgets.spend(origin, 'blind-index', values.length);
    await this.commit.append([{ origin, operation: 'blind-index', outcome: 'ok', target: index }]);
    return values.map((value) => this.keyring.blindIndex(origin.namespace, index, value));
  }

  private open(
    { requestId }: ClientOrigin,
    item: DecryptRequest,
    found: FoundKey | undefined,
    expired: Set<KeyRow>,
  ): string {
    const sealed = readCipherText(cipherTextOf(item));
    if (!found) throw new Problem('key_not_found', 'No key has this id', { field: 'cipherId' });
    const { row, key } = found;
    if (isSubjectKeyId(row.id))
      throw new Problem('key_not_found', 'This key is for sealed values; use /open', {
        field: 'cipherId',
      });
    if (row.state !== 'live' || (key && expired.has(row)))
      throw new Problem('key_destroyed', 'The key was shredded or has expired');
    if (!key) this.logger.error({ requestId, cipherId: formatCipherId(row.id) }, 'damaged key row');
    const open = key && hasLongForm(key) ? openImportedValue : openValue;
    const value = key && open(key, sealed, readAad(item), item);
    if (!value)
      throw new Problem('decryption_failed', 'The ciphertext, the AAD and the key do not match');
    return writeValue(value, item.encoding);
  }
}

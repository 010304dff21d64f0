import { Injectable } from '@nestjs/common';
import { outsideCategories, reachesCategory } from '../../common/access/permission';
import { invalid, Problem } from '../../common/base/errors';
import { itemError } from '../../common/http/item-error';
import { formatCipherId, parseUuid } from '../../crypto/cipher-id';
import { keyIdOf, openUnder, sealUnder } from '../../sdk/client/sealed-value';
import { type AuditEvent, valuesTarget } from '../audit/audit-event';
import { ClientBudgets } from '../budgets/client-budgets';
import { SharedCommit } from '../commit/shared-commit';
import { Namespaces } from '../erasure/namespaces';
import { DEFAULT_CATEGORY } from '../keys/subject-key';
import { orRefusal, readAad, readSealed, readValue, writeValue } from '../payload';
import type { LeaseItem, LeaseRequest, Leases, OpenRequest, SealRequest } from './sealed.dto';
import { type KeyOwner, type Requester, SubjectKeyStore, type UsedKey } from './subject-key-store';

type Call = Pick<AuditEvent, 'origin' | 'operation' | 'actor' | 'reason'>;

/** The key that an item named, if it named one, and what became of the item. */
type Use = [key: UsedKey | undefined, result: unknown];

@Injectable()
export class SealedService {
  constructor(
    private readonly keys: SubjectKeyStore,
    private readonly commit: SharedCommit,
    private readonly budgets: ClientBudgets,
    private readonly namespaces: Namespaces,
  ) {}

  async seal({ origin, client }: Requester, { items }: SealRequest) {
    const values = items.map((item, at) => {
      const { subject, category = DEFAULT_CATEGORY } = item;
      if (!reachesCategory(client, category))
        throw outsideCategories(client, `items[${at}].category`);
      const value = readValue(item, `items[${at}].data`);
      return { subject, category, at, value, aad: readAad(item, `items[${at}].aad`) };
    });
    const keys = await this.keys.ofOwners({ origin, operation: 'seal' }, values, (keys) =>
      eventsOf(
        { origin, operation: 'seal' },
        keys.map((key) => [key, undefined]),
      ),
    );
    return keys.map((key, at) => {
      const { value, aad } = values[at] as (typeof values)[number];
      return { sealed: sealUnder(key, value, aad) };
    });
  }

  /** Answers each item with its value or its refusal, and only after all are on record. */
  async open(requester: Requester, { items, actor, reason }: OpenRequest) {
    const { origin } = requester;
    await this.budgets.spend(origin, 'open', items.length);
    const parsed = items.map(({ sealed }) => orRefusal(() => readSealed(sealed)));
    const ids = parsed.map((bytes) => (bytes instanceof Problem ? undefined : keyIdOf(bytes)));
    const keys = await this.keys.ofIds(requester, ids);
    const results = items.map((item, at) => {
      const [bytes, secret] = [
        parsed[at] as Buffer | Problem,
        keys[at]?.secret as Buffer | Problem,
      ];
      if (bytes instanceof Problem) return bytes;
      if (secret instanceof Problem) return secret;
      return orRefusal(() => {
        const value = openUnder(secret, bytes, readAad(item));
        if (!value)
          throw new Problem('decryption_failed', 'The value, the AAD and the key do not match');
        return writeValue(value, item.encoding);
      });
    });
    const uses = results.map((result, at): Use => [keys[at], result]);
    await this.commit.append(eventsOf({ origin, operation: 'open', actor, reason }, uses));
    return results;
  }

  async lease(requester: Requester, { items, actor, reason }: LeaseRequest): Promise<Leases> {
    const { origin, client } = requester;
    const wanted = items.map((item, at) => readLeaseItem(item, at));
    const names = wanted.map((one) =>
      'id' in one ? one.id.toString('hex') : `${one.category} ${one.subject}`,
    );
    await this.budgets.spend(origin, 'lease', new Set(names).size);
    const ids = wanted.map((one) => ('id' in one ? one.id : undefined));
    const [keysById, seconds] = await Promise.all([
      this.keys.ofIds(requester, ids),
      this.namespaces.leaseSecondsOf(origin.namespace),
    ]);
    const owners = wanted.flatMap((one) =>
      'subject' in one && reachesCategory(client, one.category) ? one : [],
    );
    const usesOf = (ownKeys: UsedKey[]) => {
      const byItem = new Map(owners.map(({ at }, index) => [at, ownKeys[index]]));
      return keysById.map((found, at): [UsedKey | undefined, Buffer | Problem] => {
        const key = found ?? byItem.get(at);
        return [key, key?.secret ?? outsideCategories(client)];
      });
    };
    const call = { origin, operation: 'lease' } as const;
    const ownKeys = await this.keys.ofOwners(call, owners, (keys) =>
      eventsOf({ ...call, actor, reason }, usesOf(keys)),
    );
    const results = usesOf(ownKeys).map(([key, secret]) =>
      secret instanceof Problem
        ? itemError(secret)
        : { keyId: formatCipherId((key as UsedKey).id), key: secret.toString('base64') },
    );
    return { seconds, results };
  }
}

function readLeaseItem(item: LeaseItem, at: number): KeyOwner | { id: Buffer } {
  const { subject, category = DEFAULT_CATEGORY, keyId } = item;
  const path = `items[${at}].`;
  if (subject !== undefined && keyId === undefined) return { subject, category, at };
  if (keyId === undefined || subject !== undefined || item.category !== undefined)
    throw invalid(`${path}keyId`, 'must be given alone, or else subject, with any category');
  const id = parseUuid(keyId);
  if (!id) throw invalid(`${path}keyId`, 'must be a UUID');
  return { id };
}

/** One entry for each key and outcome, with the number of values. */
function eventsOf({ origin, operation, actor, reason }: Call, uses: Use[]): AuditEvent[] {
  const counts = new Map<AuditEvent['outcome'], Map<UsedKey | undefined, number>>();
  for (const [key, result] of uses) {
    const outcome = result instanceof Problem ? result.code : 'ok';
    const byKey = counts.get(outcome) ?? new Map<UsedKey | undefined, number>();
    counts.set(outcome, byKey.set(key, (byKey.get(key) ?? 0) + 1));
  }
  const events: AuditEvent[] = [];
  for (const [outcome, byKey] of counts)
    for (const [key, count] of byKey) {
      const { id: cipherId, subjectHash } = key ?? {};
      const target = operation === 'lease' ? undefined : valuesTarget(count);
      events.push({ origin, operation, outcome, actor, reason, cipherId, subjectHash, target });
    }
  return events;
}

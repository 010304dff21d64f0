import { Injectable } from '@nestjs/common';
import { LRUCache } from 'lru-cache';
import type { ClientCaller } from '../../common/access/caller';
import type { ClientOrigin } from '../../common/access/origin';
import { outsideCategories } from '../../common/access/permission';
import { Problem } from '../../common/base/errors';
import { KeysDatabase } from '../../common/database/database';
import { Logger } from '../../common/observability/logger';
import { KEY_BYTES } from '../../crypto/aes-gcm';
import { formatCipherId } from '../../crypto/cipher-id';
import { drawRandom } from '../../crypto/random';
import { Scheme } from '../../crypto/record-key';
import type { AuditEvent } from '../audit/audit-event';
import { ClosedSubjects } from '../erasure/restrictions/closed-subjects';
import { TrustedClock } from '../erasure/trusted-clock';
import { Keyring } from '../keyring/keyring';
import { KeyRepository } from '../keys/key-repository';
import { type FoundKey, KeyStore, type NewKey } from '../keys/key-store';
import { categoryTagOf, isOfCategory, isSubjectKeyId, newSubjectKeyId } from '../keys/subject-key';

export interface Requester {
  origin: ClientOrigin;
  client: ClientCaller;
}

export interface KeyOwner {
  subject: string;
  category: string;
  /** The item's place in the request. */
  at: number;
}

/** Items of one request that use the same key get the same object. */
export interface UsedKey<Secret = Buffer | Problem> {
  id: Buffer;
  subjectHash: Buffer | null;
  secret: Secret;
}

/** A subject and a category as the store knows them, and their key once it is found. */
interface Owner {
  name: string;
  subjectHash: Buffer;
  categoryTag: Buffer;
  key?: UsedKey<Buffer>;
}

const REMEMBERED_IDS = 50_000;

/** Finds the keys of sealed values, and makes a subject's key on first use. */
@Injectable()
export class SubjectKeyStore {
  /** Ids only, to spare a search through all of a subject's rows. The key is read for each use. */
  private readonly lastIds = new LRUCache<string, string>({
    maxSize: REMEMBERED_IDS,
    sizeCalculation: () => 1,
  });
  /** So that requests which come together make one key, and not one each. */
  private readonly searches = new Map<string, Promise<unknown>>();

  constructor(
    private readonly database: KeysDatabase,
    private readonly repository: KeyRepository,
    private readonly keys: KeyStore,
    private readonly keyring: Keyring,
    private readonly closed: ClosedSubjects,
    private readonly clock: TrustedClock,
    private readonly logger: Logger,
  ) {}

  /** The key to seal under, for each owner. Resolves once new keys and the events are durable. */
  async ofOwners(
    call: { origin: ClientOrigin; operation: 'seal' | 'lease' },
    wanted: KeyOwner[],
    eventsOf: (keys: UsedKey<Buffer>[]) => AuditEvent[],
  ): Promise<UsedKey<Buffer>[]> {
    const { namespace } = call.origin;
    const owners = this.hash(namespace, wanted);
    const distinct = [...new Set(owners)];
    const keysOf = () => owners.map(({ key }) => key as UsedKey<Buffer>);
    const fieldOf = (index: number) => `items[${wanted[index]?.at}].subject`;
    await this.closed.whileOpen(call, owners, fieldOf, async () => {
      await this.load(distinct);
      const unknown = distinct.filter(({ key }) => !key);
      let made: NewKey[] = [];
      await this.oneAtATime(unknown, async () => {
        await this.search(unknown);
        const { time } = this.clock.stamp();
        made = unknown.filter(({ key }) => !key).map((owner) => this.make(namespace, owner, time));
        await this.keys.add(made, eventsOf(keysOf()));
      });
      return made;
    });
    return keysOf();
  }

  /** The key of each id, or why this client cannot have it. */
  async ofIds(requester: Requester, ids: (Buffer | undefined)[]): Promise<(UsedKey | undefined)[]> {
    const names = ids.map((id) => id?.toString('latin1'));
    const distinct = new Map(names.map((name, at) => [name, ids[at] as Buffer]));
    distinct.delete(undefined);
    const found = distinct.size > 0 ? await this.keys.find([...distinct.values()]) : [];
    const { origin, client } = requester;
    const tags = client.categories?.map((name) =>
      categoryTagOf(this.keyring, origin.namespace, name),
    );
    const keys = new Map<string | undefined, UsedKey>();
    for (const [name, id] of distinct) {
      const stored = found[keys.size];
      const own = stored?.row.namespace === origin.namespace ? stored : undefined;
      const isReached = tags?.some((tag) => isOfCategory(id, tag)) ?? true;
      const secret = isReached || !own ? this.secretOf(origin, own) : outsideCategories(client);
      keys.set(name, {
        id,
        secret,
        subjectHash: own?.row.state === 'live' ? own.row.subjectHash : null,
      });
    }
    return names.map((name) => keys.get(name));
  }

  private secretOf({ requestId }: ClientOrigin, found?: FoundKey): Buffer | Problem {
    if (!found || !isSubjectKeyId(found.row.id))
      return new Problem('key_not_found', 'No subject key has this id');
    const { row, key } = found;
    if (row.state !== 'live') return new Problem('key_destroyed', 'The key was shredded');
    if (key?.scheme === Scheme.subject) return key.material;
    this.logger.error({ requestId, cipherId: formatCipherId(row.id) }, 'damaged key row');
    return new Problem('decryption_failed', 'The value, the AAD and the key do not match');
  }

  private hash(namespace: string, wanted: KeyOwner[]): Owner[] {
    const categories = new Map<string, { tag: Buffer; owners: Map<string, Owner> }>();
    return wanted.map(({ subject, category }) => {
      let known = categories.get(category);
      if (!known) {
        known = { tag: categoryTagOf(this.keyring, namespace, category), owners: new Map() };
        categories.set(category, known);
      }
      let owner = known.owners.get(subject);
      if (!owner) {
        const subjectHash = this.keyring.hashSubject(namespace, subject);
        const name = subjectHash.toString('latin1') + category;
        known.owners.set(subject, (owner = { name, subjectHash, categoryTag: known.tag }));
      }
      return owner;
    });
  }

  /** Gives each owner the key that it last had, if that is still live, whole and theirs. */
  private async load(owners: Owner[]): Promise<void> {
    const known = owners.flatMap((owner) => {
      const id = this.lastIds.get(owner.name);
      return id ? { owner, id: Buffer.from(id, 'latin1') } : [];
    });
    const found = known.length > 0 ? await this.keys.find(known.map(({ id }) => id)) : [];
    known.forEach(({ owner }, at) => this.adopt(owner, found[at]));
  }

  private async search(owners: Owner[]): Promise<void> {
    if (owners.length === 0) return;
    const hashes = owners.map(({ subjectHash }) => subjectHash);
    const found = await this.keys.unwrapAll(() =>
      this.database.onPrimary((manager) => this.repository.subjectKeysOf(manager, hashes)),
    );
    const bySubject = new Map<string | undefined, FoundKey[]>();
    for (const key of found) {
      const name = key?.row.state === 'live' ? key.row.subjectHash?.toString('latin1') : undefined;
      if (key) bySubject.set(name, [...(bySubject.get(name) ?? []), key]);
    }
    for (const owner of owners) {
      for (const key of bySubject.get(owner.subjectHash.toString('latin1')) ?? [])
        this.adopt(owner, key);
      if (owner.key) this.lastIds.set(owner.name, owner.key.id.toString('latin1'));
    }
  }

  private adopt(owner: Owner, found?: FoundKey): void {
    const { row, key } = found ?? {};
    if (row?.state !== 'live' || key?.scheme !== Scheme.subject) return;
    const { subjectHash, categoryTag } = owner;
    if (isOfCategory(row.id, categoryTag) && row.subjectHash?.equals(subjectHash))
      owner.key ??= { id: row.id, subjectHash, secret: key.material };
  }

  private make(namespace: string, owner: Owner, time: number): NewKey {
    const { subjectHash, categoryTag } = owner;
    const id = newSubjectKeyId(time, categoryTag);
    const key = { scheme: Scheme.subject, material: drawRandom(KEY_BYTES) };
    owner.key = { id, subjectHash, secret: key.material };
    return { id, namespace, subjectHash, expiresAt: null, key };
  }

  private async oneAtATime(owners: Owner[], work: () => Promise<void>): Promise<void> {
    const earlier = owners.flatMap(({ name }) => this.searches.get(name) ?? []);
    // If an earlier one fails, so do those that waited, or each would wait out the same outage.
    const done = earlier.length > 0 ? Promise.all(earlier).then(work) : work();
    for (const { name } of owners) this.searches.set(name, done);
    await done.finally(() => {
      for (const { name } of owners)
        if (this.searches.get(name) === done) this.searches.delete(name);
    });
  }
}

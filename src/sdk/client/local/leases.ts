import { splitToFit } from '../batches';
import { attribution } from '../context';
import { FieldkeyError, isFieldkeyError } from '../errors';
import type { Transport } from '../transport';
import type { ItemError, OpenOptions } from '../types';
import { KeyCache, type LeasedKey, nameOf, now, type Owner } from './key-cache';

const MAX_LEASE_SECONDS = 15 * 60;

export type Lease = LeasedKey | ItemError;

type LeaseRequest = Owner | { keyId: string };

interface LeaseAnswer {
  seconds: number;
  results?: LeaseResult[];
}

interface LeaseResult {
  keyId?: string;
  key?: string;
  error?: ItemError;
}

/** The body of a request to one of the shred routes. */
export interface ShredBody {
  subject?: unknown;
  subjects?: unknown;
  cipherIds?: unknown;
}

type KeyTest = (key: LeasedKey) => boolean;

/**
 * Gets keys from the service, and keeps them for as long as it allows. Calls share no request, so
 * each lease is on record under the actor who asked for it.
 */
export class Leases {
  readonly #cache: KeyCache;
  readonly #runningShreds = new Set<KeyTest>();
  /** For each request on its way, the shreds that have overlapped it. */
  readonly #runningRequests = new Set<KeyTest[]>();

  constructor(
    private readonly transport: Transport,
    capacity: number,
  ) {
    this.#cache = new KeyCache(capacity);
  }

  toSeal(owners: Owner[], options?: OpenOptions): Promise<Lease[]> {
    const at = now();
    return this.lease(owners, nameOf, (name) => this.#cache.withOwner(name, at), options);
  }

  toOpen(keyIds: string[], options?: OpenOptions): Promise<Lease[]> {
    const at = now();
    const requests = keyIds.map((keyId) => ({ keyId }));
    return this.lease(
      requests,
      ({ keyId }) => keyId,
      (id) => this.#cache.withId(id, at),
      options,
    );
  }

  /** Drops the keys first, since a shred that fails may have been carried out all the same. */
  async during<Result>(body: ShredBody, shred: () => Promise<Result>): Promise<Result> {
    const isAffected = keysOf(body);
    this.drop(isAffected);
    this.#runningShreds.add(isAffected);
    try {
      return await shred();
    } finally {
      this.#runningShreds.delete(isAffected);
    }
  }

  drop(isAffected: KeyTest = () => true): void {
    this.#cache.drop(isAffected);
    for (const overlapping of this.#runningRequests) overlapping.push(isAffected);
  }

  private async lease<Request extends LeaseRequest>(
    requests: Request[],
    nameOfRequest: (request: Request) => string,
    cached: (name: string) => LeasedKey | undefined,
    options?: OpenOptions,
  ): Promise<Lease[]> {
    const names = requests.map(nameOfRequest);
    const found = new Map<string, Lease | undefined>();
    const missing: Request[] = [];
    names.forEach((name, at) => {
      if (found.has(name)) return;
      const key = cached(name);
      found.set(name, key);
      if (!key) missing.push(requests[at] as Request);
    });
    for (const batch of splitToFit(missing)) {
      const leases = await this.fetch(batch, options).catch((error: unknown) => {
        throw renumbered(error, (at) => requests.indexOf(batch[at] as Request));
      });
      leases.forEach((lease, at) => found.set(nameOfRequest(batch[at] as Request), lease));
    }
    return names.map((name) => found.get(name) as Lease);
  }

  private async fetch(items: LeaseRequest[], options?: OpenOptions): Promise<Lease[]> {
    // The lease may have begun at any time since, so this errs on the short side.
    const askedAt = now();
    const overlapping = [...this.#runningShreds];
    this.#runningRequests.add(overlapping);
    try {
      const body = { items, ...attribution(options) };
      const { seconds, results } = await this.transport.call<LeaseAnswer>('leases', body, options);
      const leases = items.map((item, at) => leaseOf(item, results?.[at]));
      const ms = Math.min(seconds, MAX_LEASE_SECONDS) * 1000;
      // The service may have read a key just before our own shred took it.
      for (const lease of leases)
        if (ms > 0 && 'secret' in lease && !overlapping.some((isAffected) => isAffected(lease)))
          this.#cache.add(lease, askedAt, ms);
      return leases;
    } finally {
      this.#runningRequests.delete(overlapping);
    }
  }
}

/** A refusal counts the keys of one request, and the caller counts values. */
function renumbered(error: unknown, positionOf: (at: number) => number): unknown {
  if (!isFieldkeyError(error) || !error.field) return error;
  const renumber = (text: string) =>
    text.replace(/^items\[(\d+)\]/, (_, at) => `items[${positionOf(Number(at))}]`);
  const { code, message, status, requestId, field } = error;
  return new FieldkeyError(code, renumber(message), { status, requestId, field: renumber(field) });
}

/** A value that was sealed under a garbled key could never be opened. */
function leaseOf(request: LeaseRequest, result: LeaseResult = {}): Lease {
  const { keyId = '', key = '', error } = result;
  if (error) return error;
  const [id, secret] = [unpooled(keyId.replaceAll('-', ''), 'hex'), unpooled(key, 'base64')];
  const owner = 'subject' in request ? request : undefined;
  const isAsked = 'subject' in request || request.keyId === keyId;
  if (isAsked && id.length === 16 && secret.length === 32) return { id, keyId, secret, owner };
  throw new FieldkeyError('bad_response', 'The answer does not hold the keys that were asked for');
}

/** A small Buffer is a view of a shared block, which a cached key would keep alive with its plaintexts. */
function unpooled(text: string, encoding: BufferEncoding): Buffer {
  const bytes = Buffer.alloc(Buffer.byteLength(text, encoding));
  return bytes.subarray(0, bytes.write(text, encoding));
}

function keysOf({ subject, subjects, cipherIds }: ShredBody): KeyTest {
  if (Array.isArray(cipherIds)) {
    const ids = new Set(cipherIds.map((id) => String(id).toLowerCase()));
    return ({ keyId }) => ids.has(keyId);
  }
  const names = new Set<unknown>(Array.isArray(subjects) ? subjects : [subject]);
  // A key that was leased by its id may be anybody's.
  return ({ owner }) => !owner || names.has(owner.subject);
}

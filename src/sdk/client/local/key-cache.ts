import type { SubjectKey } from '../sealed-value';

/** A subject's key for one category, as the service leased it. */
export interface LeasedKey extends SubjectKey {
  /** `id` as a UUID. */
  keyId: string;
  /** Known only for a key that was leased to seal. */
  owner?: Owner;
}

export interface Owner {
  subject: string;
  category: string;
}

/** Both clocks, since the steady one stops while the machine sleeps, and the other can be set back. */
export interface Moment {
  steady: number;
  wall: number;
}

const SWEEP_MS = 1000;

export const now = (): Moment => ({ steady: performance.now(), wall: Date.now() });

export const nameOf = ({ subject, category }: Owner) => `${category.length}:${category}${subject}`;

interface Entry {
  key: LeasedKey;
  until: Moment;
}

/** Keys until their leases end. When it is full, the oldest goes. */
export class KeyCache {
  readonly #byId = new Map<string, Entry>();
  readonly #byOwner = new Map<string, Entry>();
  #sweeper?: NodeJS.Timeout;

  constructor(private readonly capacity: number) {}

  withId(keyId: string, at: Moment): LeasedKey | undefined {
    return unlessEnded(this.#byId.get(keyId), at);
  }

  withOwner(name: string, at: Moment): LeasedKey | undefined {
    return unlessEnded(this.#byOwner.get(name), at);
  }

  add(key: LeasedKey, from: Moment, ms: number): void {
    key.owner ??= this.#byId.get(key.keyId)?.key.owner;
    this.remove(key.keyId);
    const entry = { key, until: { steady: from.steady + ms, wall: from.wall + ms } };
    this.#byId.set(key.keyId, entry);
    if (key.owner) this.#byOwner.set(nameOf(key.owner), entry);
    // So that an idle process does not hold keys for good.
    this.#sweeper ??= setInterval(() => this.sweep(), SWEEP_MS).unref();
    if (this.#byId.size > this.capacity) this.remove(this.#byId.keys().next().value as string);
  }

  drop(isAffected: (key: LeasedKey) => boolean): void {
    for (const { key } of this.#byId.values()) if (isAffected(key)) this.remove(key.keyId);
  }

  private sweep(): void {
    const at = now();
    this.drop(({ keyId }) => !this.withId(keyId, at));
  }

  // The bytes are not wiped: a call that is under way may still seal with them.
  private remove(keyId: string): void {
    const entry = this.#byId.get(keyId);
    if (!entry) return;
    this.#byId.delete(keyId);
    const name = entry.key.owner && nameOf(entry.key.owner);
    if (name && this.#byOwner.get(name) === entry) this.#byOwner.delete(name);
    if (this.#byId.size > 0) return;
    clearInterval(this.#sweeper);
    this.#sweeper = undefined;
  }
}

function unlessEnded(entry: Entry | undefined, at: Moment): LeasedKey | undefined {
  if (!entry) return undefined;
  return at.steady < entry.until.steady && at.wall < entry.until.wall ? entry.key : undefined;
}

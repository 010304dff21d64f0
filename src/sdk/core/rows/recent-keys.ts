const GENERATION_SIZE = 25_000;
const GENERATION_MS = 30 * 60_000;

/** The key ids of the values that were loaded or saved last. It forgets the older half when full. */
export class RecentKeys {
  private young = new Map<string, string>();
  private old = new Map<string, string>();
  private since = performance.now();

  get(signature: string): string | undefined {
    this.age();
    return this.young.get(signature) ?? this.old.get(signature);
  }

  set(signature: string, keyId: string): void {
    this.age();
    this.young.set(signature, keyId);
  }

  private age(): void {
    const now = performance.now();
    if (this.young.size < GENERATION_SIZE && now - this.since < GENERATION_MS) return;
    this.old = now - this.since < 2 * GENERATION_MS ? this.young : new Map<string, string>();
    this.young = new Map();
    this.since = now;
  }
}

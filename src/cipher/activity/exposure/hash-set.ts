const SHARDS = 256;
const FIRST_SLOTS = 8;
const MAX_LOAD = 0.75;

/**
 * A set of subjects' hashes, at 11 to 22 bytes each. A `Set` of ten million strings would take over
 * half a gigabyte, and stop the process for a second each time it grew. This one keeps 71 bits of
 * a hash, and grows one shard at a time.
 */
export class HashSet {
  size = 0;
  /** Open addressing. A slot is two words, and is free if the first is 0. */
  private readonly shards = Array.from({ length: SHARDS }, () => new Int32Array(2 * FIRST_SLOTS));
  private readonly sizes = new Uint32Array(SHARDS);

  has(bytes: Buffer, at = 0): boolean {
    const slots = this.shards[bytes[at] as number] as Int32Array;
    return slots[slotOf(slots, bytes.readInt32LE(at + 1) | 1, bytes.readInt32LE(at + 5))] !== 0;
  }

  add(bytes: Buffer, at = 0): void {
    const shard = bytes[at] as number;
    const slots = this.shards[shard] as Int32Array;
    if (!put(slots, bytes.readInt32LE(at + 1) | 1, bytes.readInt32LE(at + 5))) return;
    this.size++;
    if (++(this.sizes[shard] as number) > (MAX_LOAD * slots.length) / 2)
      this.shards[shard] = doubled(slots);
  }
}

/** The slot that has these words, or else the free one where they belong. */
function slotOf(slots: Int32Array, first: number, second: number): number {
  const mask = slots.length - 1;
  let at = (second << 1) & mask;
  while (slots[at] !== 0 && (slots[at] !== first || slots[at + 1] !== second)) at = (at + 2) & mask;
  return at;
}

function put(slots: Int32Array, first: number, second: number): boolean {
  const at = slotOf(slots, first, second);
  if (slots[at] !== 0) return false;
  slots[at] = first;
  slots[at + 1] = second;
  return true;
}

function doubled(slots: Int32Array): Int32Array<ArrayBuffer> {
  const larger = new Int32Array(2 * slots.length);
  for (let at = 0; at < slots.length; at += 2)
    if (slots[at] !== 0) put(larger, slots[at] as number, slots[at + 1] as number);
  return larger;
}

import { randomBytes } from 'node:crypto';

const BLOCK_BYTES = 16 * 1024;

let block = Buffer.alloc(0);
let used = 0;

/** Random bytes cut from a block, because a call to the generator costs more than its output. */
export function drawRandom(length: number): Buffer {
  if (used + length > block.length) {
    // A new buffer each time: slices of the old one may still be in use.
    block = randomBytes(Math.max(BLOCK_BYTES, length));
    used = 0;
  }
  used += length;
  return block.subarray(used - length, used);
}

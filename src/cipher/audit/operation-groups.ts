/** Hands out a value, or a key that opens values. */
export const READING: readonly string[] = ['decrypt', 'open', 'lease'];

/** Takes a key out of use. */
export const ERASING: readonly string[] = ['shred', 'erasure.destroy', 'expire'];

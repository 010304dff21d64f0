const MAX_ITEMS = 1000;
/** Half the service's 8 MiB, which leaves room for Base64 on the way back. */
const MAX_BYTES = 4 * 1024 * 1024;

/** Cuts a list into batches that each fit into one request, keeping the order. */
export function* splitToFit<Item>(items: readonly Item[], maxItems = MAX_ITEMS): Generator<Item[]> {
  let batch: Item[] = [];
  let bytes = 0;
  for (const item of items) {
    const size = Buffer.byteLength(JSON.stringify(item ?? null)) + 1;
    if (batch.length === maxItems || (batch.length > 0 && bytes + size > MAX_BYTES)) {
      yield batch;
      [batch, bytes] = [[], 0];
    }
    batch.push(item);
    bytes += size;
  }
  if (batch.length > 0) yield batch;
}

/** Rows of bytes in one piece, which can be handed to a thread without cloning each Buffer. */
export interface PackedRows {
  width: number;
  lengths: Uint32Array;
  bytes: ArrayBuffer;
}

export function pack(rows: Buffer[][]): PackedRows {
  const width = rows[0]?.length ?? 0;
  const lengths = new Uint32Array(rows.length * width);
  let [cell, end] = [0, 0];
  for (const row of rows) for (const { length } of row) end += lengths[cell++] = length;
  const bytes = new Uint8Array(end);
  end = 0;
  for (const row of rows)
    for (const part of row) {
      bytes.set(part, end);
      end += part.length;
    }
  return { width, lengths, bytes: bytes.buffer };
}

export function unpack<Row extends Buffer[]>({ width, lengths, bytes }: PackedRows): Row[] {
  const rows: Buffer[][] = [];
  let start = 0;
  lengths.forEach((length, cell) => {
    if (cell % width === 0) rows.push([]);
    rows.at(-1)?.push(Buffer.from(bytes, start, length));
    start += length;
  });
  return rows as Row[];
}

import type { AuditBlock, AuditEntry } from './audit.entities';

// A wording is the text fields of an entry, which consecutive entries often share. A block's `texts`
// is a JSON array of its wordings. In its `entries`, each entry is
// wording number (1) ‖ flags (1) ‖ start of its MAC (4) ‖ cipher id (16 or 0) ‖ subject hash (16 or 0)

/** About 4 KB, which both databases keep within a page. */
const MAX_ENTRIES = 100;
/** Enough of an entry's MAC to tell which entry is bad. The block's whole MAC proves that none is. */
export const CHECK_BYTES = 4;
const HEAD_BYTES = 2 + CHECK_BYTES;
const ID_BYTES = 16;
const HAS_CIPHER_ID = 1;
const HAS_SUBJECT = 2;

type Wording = [
  client: string,
  actor: string | null,
  reason: string | null,
  operation: string,
  target: string | null,
  outcome: string,
  requestId: string,
];

/** Splits the entries of one commit into groups, one for each block. */
export function* runsOf(entries: AuditEntry[]): Generator<AuditEntry[]> {
  for (let start = 0, end = 1; start < entries.length; end++) {
    const isSameNamespace = entries[end]?.namespace === entries[start]?.namespace;
    if (!isSameNamespace || end - start === MAX_ENTRIES) yield entries.slice(start, (start = end));
  }
}

export function packBlock(run: AuditEntry[]): AuditBlock {
  const wordings: Wording[] = [];
  const bytes = Buffer.allocUnsafe(run.length * (HEAD_BYTES + 2 * ID_BYTES));
  let at = 0;
  for (const entry of run) {
    const { client, actor, reason, operation, target, outcome, requestId } = entry;
    const wording: Wording = [client, actor, reason, operation, target, outcome, requestId];
    if (!wordings.at(-1)?.every((text, field) => text === wording[field])) wordings.push(wording);
    const { cipherId, subjectHash, mac } = entry;
    bytes[at++] = wordings.length - 1;
    bytes[at++] = (cipherId ? HAS_CIPHER_ID : 0) | (subjectHash ? HAS_SUBJECT : 0);
    at = bytes.writeUInt32BE(mac.readUInt32BE(), at);
    for (const id of [cipherId, subjectHash]) {
      if (!id) continue;
      bytes.set(id, at);
      at += ID_BYTES;
    }
  }
  const { chainId, seq, occurredAt, namespace } = run[0] as AuditEntry;
  const { mac } = run.at(-1) as AuditEntry;
  const [texts, entries] = [JSON.stringify(wordings), bytes.subarray(0, at)];
  return { chainId, seq, entryCount: run.length, occurredAt, namespace, mac, texts, entries };
}

/** Of each MAC, this gives only the stored start. A damaged block gives what can still be read. */
export function unpackBlock(block: AuditBlock): AuditEntry[] {
  const { chainId, occurredAt, namespace } = block;
  const bytes = Buffer.isBuffer(block.entries) ? block.entries : Buffer.alloc(0);
  const wordings = parseWordings(block.texts);
  const entries: AuditEntry[] = [];
  let at = 0;
  const take = (length: number) => bytes.subarray(at, (at += length));
  while (at + HEAD_BYTES <= bytes.length) {
    const [wording, flags] = [wordings[bytes.readUInt8(at++)], bytes.readUInt8(at++)];
    const mac = take(CHECK_BYTES);
    const cipherId = flags & HAS_CIPHER_ID ? take(ID_BYTES) : null;
    const subjectHash = flags & HAS_SUBJECT ? take(ID_BYTES) : null;
    if (!Array.isArray(wording) || at > bytes.length) break;
    const [client, actor, reason, operation, target, outcome, requestId] = wording;
    const seq = block.seq + entries.length;
    // Spelt out, since spreading objects here makes a search several times as slow.
    entries.push({
      chainId,
      seq,
      occurredAt,
      namespace,
      client,
      actor,
      reason,
      operation,
      target,
      outcome,
      requestId,
      cipherId,
      subjectHash,
      mac,
    });
  }
  return entries;
}

type Details = Pick<AuditEntry, 'client' | 'reason' | 'operation' | 'target' | 'outcome'>;

/** How many entries use each wording. Many times as fast as unpacking them. */
export function countWordings(
  block: Pick<AuditBlock, 'texts' | 'entries'>,
): { details: Details; count: number }[] {
  const bytes = Buffer.isBuffer(block.entries) ? block.entries : Buffer.alloc(0);
  const counts: number[] = [];
  for (let at = 0; at + HEAD_BYTES <= bytes.length; at += HEAD_BYTES) {
    const [wording, flags] = [bytes[at] as number, bytes[at + 1] as number];
    counts[wording] = (counts[wording] ?? 0) + 1;
    at += (flags & HAS_CIPHER_ID ? ID_BYTES : 0) + (flags & HAS_SUBJECT ? ID_BYTES : 0);
  }
  const wordings = parseWordings(block.texts);
  return counts.flatMap((count, at) => {
    const wording = wordings[at];
    if (!Array.isArray(wording)) return [];
    const [client, , reason, operation, target, outcome] = wording;
    return { details: { client, reason, operation, target, outcome }, count };
  });
}

export type Use = Pick<AuditEntry, 'client' | 'actor' | 'operation' | 'target' | 'outcome'>;

/**
 * Calls `visit` for each entry whose wording `pick` turns into something, with the place of its
 * subject's hash in `block.entries`, if it has one. Makes no object for an entry.
 */
export function visitSubjects<Picked>(
  { texts, entries: bytes }: Pick<AuditBlock, 'texts' | 'entries'>,
  pick: (use: Use) => Picked | undefined,
  visit: (picked: Picked, subjectAt: number | undefined) => void,
): void {
  const picked = parseWordings(texts).map((wording) => {
    if (!Array.isArray(wording)) return undefined;
    const [client, actor, , operation, target, outcome] = wording;
    return pick({ client, actor, operation, target, outcome });
  });
  for (let at = 0; at + HEAD_BYTES <= bytes.length;) {
    const [own, flags] = [picked[bytes[at] as number], bytes[at + 1] as number];
    at += HEAD_BYTES + (flags & HAS_CIPHER_ID ? ID_BYTES : 0);
    const subjectAt = flags & HAS_SUBJECT ? at : undefined;
    if (subjectAt !== undefined) at += ID_BYTES;
    if (own !== undefined && at <= bytes.length) visit(own, subjectAt);
  }
}

function parseWordings(texts: string): (Wording | undefined)[] {
  try {
    const wordings: unknown = JSON.parse(texts);
    return Array.isArray(wordings) ? (wordings as Wording[]) : [];
  } catch {
    return [];
  }
}

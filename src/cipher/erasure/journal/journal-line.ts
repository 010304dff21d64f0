import type { KeyObject } from 'node:crypto';
import { formatTime } from '../../../common/base/time';
import { unwrap, wrap } from '../../../crypto/key-wrap';
import { keyedHash } from '../../../crypto/keyed-hash';
import { type Erasure, isRestrictionChange, type RestrictionChange } from '../erasure';

// A line is a JSON object that ends in its MAC. That covers the file's name and the line's number,
// so a line that was moved, or follows a removed one, fails too.

interface Line {
  store: string;
  kind: Erasure['kind'];
  id: string;
  namespace: string;
  client: string;
  requestId: string;
  shreddedAt: string;
  destroyAt?: string;
  subjectHash?: string;
  nonce?: string;
  categoryTag?: string;
  placedAt: string;
  category?: string;
  reason?: string;
  user: string;
}

const MAC_FIELD_LENGTH = ',"mac":""}'.length + 32;
const USER_CONTEXT = Buffer.from('user');

/** The UTC day, with which a file's name starts. */
export function dayOf(time: number): string {
  return formatTime(time).slice(0, 'yyyy-mm-dd'.length);
}

export function storeNameOf(auditKey: KeyObject): string {
  return keyedHash(auditKey, ['journal-store']).toString('hex', 0, 4);
}

/** Writes and reads the lines of one file. Its keys come from the audit key, which never rotates. */
export class JournalLines {
  private readonly store: string;
  private readonly userKey: Buffer;

  constructor(
    private readonly auditKey: KeyObject,
    private readonly file: string,
  ) {
    this.store = storeNameOf(auditKey);
    this.userKey = keyedHash(auditKey, ['journal-user']);
  }

  format(erasure: Erasure, number: number): string {
    const body = JSON.stringify({
      store: this.store,
      kind: erasure.kind,
      ...this.fieldsOf(erasure),
    });
    return `${this.sign(body.slice(0, -1), number)}\n`;
  }

  /** Undefined unless this store wrote exactly this text at this place. */
  parse(text: string, number: number): Erasure | undefined {
    if (text !== this.sign(text.slice(0, -MAC_FIELD_LENGTH), number)) return undefined;
    const line = JSON.parse(text) as Line;
    const { kind, namespace, client, requestId } = line;
    if (kind === 'user') {
      const sealed = Buffer.from(line.user, 'base64');
      const userId = unwrap(this.userKey, Buffer.from(this.file), sealed, USER_CONTEXT);
      return userId && { kind, userId: userId.toString() };
    }
    const id = Buffer.from(line.id, 'hex');
    const destroyAt = line.destroyAt ? Date.parse(line.destroyAt) : null;
    if (kind === 'undo') return { kind, id, destroyAt: destroyAt as number };
    const subjectHash = line.subjectHash ? Buffer.from(line.subjectHash, 'hex') : null;
    const categoryTag = line.categoryTag ? Buffer.from(line.categoryTag, 'hex') : undefined;
    if (kind === 'lift') return { kind, id, subjectHash: subjectHash as Buffer };
    if (kind === 'hold' || kind === 'closure') {
      const { category = null, reason = null } = line;
      const request = { namespace, client, requestId, placedAt: Date.parse(line.placedAt), reason };
      const scope = {
        subjectHash: subjectHash as Buffer,
        category,
        categoryTag: categoryTag ?? null,
      };
      return { kind, id, ...request, ...scope, destroyAt };
    }
    const shreddedAt = Date.parse(line.shreddedAt);
    const shred = { id, namespace, subjectHash, client, requestId, shreddedAt, destroyAt };
    if (kind === 'shred') return { ...shred, kind };
    const nonce = Buffer.from(line.nonce ?? '', 'hex');
    return { ...shred, kind, nonce, categoryTag, subjectHash: kind === 'subject' ? id : null };
  }

  isOfAnotherStore(text: string): boolean {
    return (/^\{"store":"([0-9a-f]{8})"/.exec(text)?.[1] ?? this.store) !== this.store;
  }

  private fieldsOf(erasure: Erasure): Partial<Line> {
    if (erasure.kind === 'user') {
      // A user's id is their subject.
      const sealed = wrap(
        this.userKey,
        Buffer.from(this.file),
        Buffer.from(erasure.userId),
        USER_CONTEXT,
      );
      return { user: sealed.toString('base64') };
    }
    if (isRestrictionChange(erasure)) return restrictionFields(erasure);
    const id = erasure.id.toString('hex');
    const destroyAt = erasure.destroyAt === null ? undefined : formatTime(erasure.destroyAt);
    if (erasure.kind === 'undo') return { id, destroyAt };
    const { namespace, client, requestId } = erasure;
    const shreddedAt = formatTime(erasure.shreddedAt);
    const shred = { id, namespace, client, requestId, shreddedAt, destroyAt };
    if (erasure.kind !== 'shred') {
      const categoryTag = erasure.categoryTag?.toString('hex');
      return { ...shred, nonce: erasure.nonce.toString('hex'), categoryTag };
    }
    // For an undo by subject in a store that lacks the key.
    return { ...shred, subjectHash: destroyAt && erasure.subjectHash?.toString('hex') };
  }

  private sign(body: string, number: number): string {
    const mac = keyedHash(this.auditKey, ['journal-line', this.file, number, body]);
    return `${body},"mac":"${mac.toString('hex', 0, 16)}"}`;
  }
}

function restrictionFields(change: RestrictionChange): Partial<Line> {
  const about = { id: change.id.toString('hex'), subjectHash: change.subjectHash.toString('hex') };
  if (change.kind === 'lift') return about;
  const { namespace, client, requestId, placedAt, destroyAt, category, categoryTag } = change;
  return {
    ...about,
    namespace,
    client,
    requestId,
    placedAt: formatTime(placedAt),
    destroyAt: destroyAt === null ? undefined : formatTime(destroyAt),
    category: category ?? undefined,
    categoryTag: categoryTag?.toString('hex'),
    reason: change.reason ?? undefined,
  };
}

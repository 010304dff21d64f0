import { LRUCache } from 'lru-cache';
import { randomBytes } from 'node:crypto';
import { errorCodeOf, OperatorError } from '../../common/base/errors';
import { MIB } from '../../common/base/limits';
import { openSqlite } from '../../common/database/sqlite-driver';
import { gcmOpen, gcmSeal, IV_BYTES, KEY_BYTES } from '../../crypto/aes-gcm';
import type { Archive } from './archive';
import { RichText } from './rich-text';

/** No column takes a longer value. Kept, a few such texts would crowd all others out of memory. */
export const MAX_TEXT_LENGTH = 1024;

/** Of a text that is too long, only the length is kept. */
type SharedString = string | { length: number };

const PAGE_STRINGS = 64;
const SCHEMA =
  'PRAGMA cache_size = -2000; CREATE TABLE pages (id INTEGER PRIMARY KEY, sealed BLOB); BEGIN';
const NO_AAD = Buffer.alloc(0);

/**
 * The texts that a workbook's cells refer to by index. They may not fit in memory, so they go to
 * an unnamed temporary file, encrypted under a key that only this process has.
 */
export class SharedStrings {
  private readonly key = randomBytes(KEY_BYTES);
  private readonly spill = openSqlite('').exec(SCHEMA);
  private readonly insert = this.spill.prepare('INSERT INTO pages VALUES (?, ?)');
  private readonly select = this.spill
    .prepare<[number], Buffer>('SELECT sealed FROM pages WHERE id = ?')
    .pluck();
  private readonly pages = new LRUCache<number, SharedString[]>({
    maxSize: MIB,
    sizeCalculation: (page) => page.reduce<number>((size, text) => size + sizeOf(text), 1),
    memoMethod: (id) => this.load(id),
  });
  private readonly steps = this.read();
  private storedPages = 0;

  constructor(
    private readonly archive: Archive,
    private readonly part: string | undefined,
  ) {}

  /** Throws now what would otherwise stop an import halfway: damage, or no room for the texts. */
  async check(): Promise<void> {
    if (this.part === undefined) return;
    await this.archive.check(this.part);
    // Stored texts take at most about twice their XML. With less room, only storing them tells.
    if (!hasTemporaryRoom(2 * this.archive.sizeOf(this.part))) await this.readUpTo(Infinity);
  }

  /** Excel lists the texts in the order of their first use, so a sheet need not wait for all. */
  async readUpTo(index: number): Promise<void> {
    while (index >= this.storedPages * PAGE_STRINGS && !(await this.steps.next()).done);
  }

  /** Call `readUpTo` first. */
  at(index: number): SharedString | undefined {
    if (!Number.isSafeInteger(index)) return undefined;
    return this.pages.memo(Math.floor(index / PAGE_STRINGS))[index % PAGE_STRINGS];
  }

  async close(): Promise<void> {
    await this.steps.return();
    this.spill.close();
  }

  private async *read(): AsyncGenerator<void, void> {
    if (this.part === undefined) return;
    const [text, page] = [new RichText('t'), [] as SharedString[]];
    yield* this.archive.parse(this.part, {
      open: (name) => text.open(name),
      text: (more) => text.text(more),
      close: (name) => {
        text.close(name);
        if (name !== 'si') return;
        if (page.push(shortened(text.take())) === PAGE_STRINGS) this.store(page.splice(0));
      },
    });
    this.store(page);
  }

  private store(page: SharedString[]): void {
    const id = this.storedPages++;
    const sealed = gcmSeal(this.key, ivOf(id), Buffer.from(JSON.stringify(page)), NO_AAD);
    try {
      this.insert.run(id, sealed);
    } catch (error) {
      throw new OperatorError(
        `${this.archive.path} is too large to read without a temporary folder that has room (${errorCodeOf(error)}); set TMPDIR to one`,
      );
    }
  }

  private load(id: number): SharedString[] {
    const sealed = this.select.get(id);
    const page = sealed && gcmOpen(this.key, ivOf(id), sealed, NO_AAD);
    return page ? (JSON.parse(page.toString()) as SharedString[]) : [];
  }
}

function shortened(text: string): SharedString {
  return text.length > MAX_TEXT_LENGTH ? { length: text.length } : text;
}

function sizeOf(text: SharedString): number {
  return 16 + (typeof text === 'string' ? text.length : 0);
}

function hasTemporaryRoom(bytes: number): boolean {
  const probe = openSqlite('').exec(SCHEMA);
  try {
    const insert = probe.prepare('INSERT INTO pages (sealed) VALUES (zeroblob(?))');
    for (let left = bytes; left > 0; left -= MIB) insert.run(Math.min(left, MIB));
    return true;
  } catch {
    return false;
  } finally {
    probe.close();
  }
}

function ivOf(page: number): Buffer {
  const iv = Buffer.alloc(IV_BYTES);
  iv.writeUInt32BE(page);
  return iv;
}

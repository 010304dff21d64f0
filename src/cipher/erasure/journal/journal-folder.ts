import type { Stats } from 'node:fs';
import { appendFile, mkdir, readdir, readFile, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { errorCodeOf } from '../../../common/base/errors';
import {
  createPrivateFile,
  OWNER_ONLY,
  replacePrivateFile,
  syncToDisk,
} from '../../../common/files/private-file';
import { type FileState, JournalStorage } from './journal-storage';

const ID_FILE = 'journal-id';
const JOURNAL_FILE = /^[\w-]{1,58}\.jsonl$/;

/** A journal in a folder, which all instances mount. */
export class JournalFolder extends JournalStorage {
  readonly advice = 'mount its disk and check FIELDKEY_ERASURE_JOURNAL';
  readonly description: string;

  constructor(private readonly folder: string) {
    super();
    this.description = folder;
  }

  async create(): Promise<void> {
    await mkdir(this.folder, { recursive: true, mode: 0o700 });
  }

  async readId(): Promise<string | undefined> {
    const text = await readFile(this.pathOf(ID_FILE), 'utf8').catch(ignoreMissing);
    return text?.trim().slice(0, 64);
  }

  createId(id: string): Promise<void> {
    createPrivateFile(this.pathOf(ID_FILE), `${id}\n`);
    return Promise.resolve();
  }

  replaceId(id: string): Promise<void> {
    replacePrivateFile(this.pathOf(ID_FILE), `${id}\n`);
    return Promise.resolve();
  }

  async stamps(): Promise<Map<string, string>> {
    const stamps = new Map<string, string>();
    const files = (await readdir(this.folder)).filter((name) => JOURNAL_FILE.test(name));
    for (const file of files.sort()) {
      // A prune may have taken it meanwhile.
      const stats = await stat(this.pathOf(file)).catch(ignoreMissing);
      if (stats) stamps.set(file, stampOf(stats));
    }
    return stamps;
  }

  async sizeOf(file: string): Promise<number | undefined> {
    return (await stat(this.pathOf(file)).catch(ignoreMissing))?.size;
  }

  read(file: string): Promise<Buffer> {
    return readFile(this.pathOf(file));
  }

  async append(file: string, size: number, bytes: Buffer): Promise<FileState> {
    await appendFile(this.pathOf(file), bytes, { mode: OWNER_ONLY, flush: true });
    if (size === 0) syncToDisk(this.folder);
    return { size: size + bytes.length, stamp: stampOf(await stat(this.pathOf(file))) };
  }

  async remove(file: string): Promise<void> {
    await rm(this.pathOf(file), { force: true });
    syncToDisk(this.folder);
  }

  async close(): Promise<void> {}

  private pathOf(file: string): string {
    return join(this.folder, file);
  }
}

function stampOf({ size, ctimeMs }: Stats): string {
  return `${size}:${ctimeMs}`;
}

function ignoreMissing(error: unknown): undefined {
  if (errorCodeOf(error) !== 'ENOENT') throw error;
}

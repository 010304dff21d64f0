import { Injectable } from '@nestjs/common';
import { OperatorError } from '../../../common/base/errors';
import { KeysDatabase } from '../../../common/database/database';
import { JournalCursor } from '../erasure.entities';
import { TrustedClock } from '../trusted-clock';
import { journalStateOf, MOVED, unusable } from './journal-identity';
import { dayOf } from './journal-line';
import { JournalReader } from './journal-reader';
import type { JournalStorage } from './journal-storage';

/** Prunes and moves the store's journal. */
@Injectable()
export class JournalUpkeep {
  constructor(
    private readonly database: KeysDatabase,
    private readonly reader: JournalReader,
    private readonly clock: TrustedClock,
  ) {}

  /** Removes the files of the days before that of `time`, but never today's. */
  async prune(storage: JournalStorage, time: number): Promise<{ before: string; files: number }> {
    const before = dayOf(Math.min(time, this.clock.earliest()));
    // No line may go that the store has not applied.
    await this.reader.catchUp();
    const present = await storage.stamps().catch(unusable(storage));
    const files = [...present.keys()].filter((file) => file < before);
    // Oldest first, so that a prune that is cut short does not look like a loss.
    for (const file of files) await storage.remove(file).catch(unusable(storage));
    // The cursors go last: a file without one would be applied again.
    const { manager } = this.database;
    for (const { file } of await manager.find(JournalCursor))
      if (file < before) await manager.delete(JournalCursor, { file });
    return { before, files: files.length };
  }

  /**
   * Copies the files as they are, so the store's cursors and those in its backups stay right. The
   * target gets the id only once it is whole, and a move that was cut short can be run again.
   * Returns the number of files.
   */
  async move(source: JournalStorage, target: JournalStorage): Promise<number> {
    const id = (await journalStateOf(this.database.manager)).id as string;
    const isThere = new OperatorError(`the erasure journal is in ${target.description} already`);
    if (source.description === target.description) throw isThere;
    await target.create().catch(unusable(target));
    await assertMayReceive(source, target, id);
    await copyFiles(source, target);
    await target.createId(id).catch(unusable(target));
    // For a journal that returns to where it once was.
    await target.replaceId(id).catch(unusable(target));
    await source.replaceId(MOVED + id).catch(unusable(source));
    // The two may be one place under two names.
    if ((await target.readId().catch(unusable(target))) !== id) {
      await source.replaceId(id).catch(unusable(source));
      throw isThere;
    }
    // A command may have erased something meanwhile. From here on, none can.
    return copyFiles(source, target);
  }
}

async function assertMayReceive(source: JournalStorage, target: JournalStorage, id: string) {
  const found = await target.readId().catch(unusable(target));
  if (found === id || found === MOVED + id) return;
  const own = await source.stamps().catch(unusable(source));
  const present = await target.stamps().catch(unusable(target));
  if (found !== undefined || [...present.keys()].some((file) => !own.has(file)))
    throw new OperatorError(
      `${target.description} holds another erasure journal; name an empty place`,
    );
}

/** Adds what the target lacks, and reads each file back. */
async function copyFiles(source: JournalStorage, target: JournalStorage): Promise<number> {
  const files = await source.stamps().catch(unusable(source));
  for (const file of files.keys()) {
    const bytes = await source.read(file).catch(unusable(source));
    const size = await target.sizeOf(file).catch(unusable(target));
    if (size === undefined || size < bytes.length)
      await target.append(file, size ?? 0, bytes.subarray(size)).catch(unusable(target));
    if (!bytes.equals(await target.read(file).catch(unusable(target))))
      throw new OperatorError(
        `${target.description} holds another ${file} than ${source.description}; name an empty place`,
      );
  }
  return files.size;
}

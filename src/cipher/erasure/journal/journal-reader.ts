import { Injectable, type OnModuleInit } from '@nestjs/common';
import { serviceOrigin } from '../../../common/access/origin';
import { OperatorError } from '../../../common/base/errors';
import { Settings } from '../../../common/config/settings';
import { KeysDatabase } from '../../../common/database/database';
import { Logger } from '../../../common/observability/logger';
import { SharedCommit } from '../../commit/shared-commit';
import { Keyring } from '../../keyring/keyring';
import type { Erasure } from '../erasure';
import { ErasureState, JournalCursor, THE_ROW } from '../erasure.entities';
import { Replayer } from '../replayer';
import {
  adoptJournal,
  assertJournal,
  JournalMissing,
  type JournalState,
  journalStateOf,
  ofAnotherStore,
  unusable,
} from './journal-identity';
import { JournalLines, storeNameOf } from './journal-line';
import type { JournalStorage } from './journal-storage';
import { JournalWriter, moveCursor } from './journal-writer';

/** A file that is not as the store last saw it. */
interface Changed extends JournalCursor {
  applied: number;
}

/** Applies what the journal has and the store lacks, before anything else uses the store. */
@Injectable()
export class JournalReader implements OnModuleInit {
  hasAcceptedLoss = false;

  constructor(
    private readonly settings: Settings,
    private readonly commit: SharedCommit,
    private readonly database: KeysDatabase,
    private readonly keyring: Keyring,
    private readonly writer: JournalWriter,
    private readonly replayer: Replayer,
    private readonly logger: Logger,
  ) {}

  async onModuleInit(): Promise<void> {
    const [{ storage }, { manager }] = [this.writer, this.database];
    const state = await journalStateOf(manager);
    if (!storage) return state.isKnown ? this.goOnWithout(state) : undefined;
    await this.identify(storage, state);
    const known = await manager.find(JournalCursor);
    // A store that has always had this journal applied it before it made any further key.
    const predatesShreds = state.id !== null && !state.wasUnset && !this.hasAcceptedLoss;
    const present = await this.applyBeyond(known, storage, { predatesShreds, findsEdits: true });
    if (state.wasUnset) await manager.update(ErasureState, THE_ROW, { journalUnset: 0 });
    if (present.length === 0 && known.length > 0)
      this.logger.warn(
        { folder: storage.description },
        'the erasure journal is empty, though this store has written to one',
      );
    const files = lostFiles(known, present);
    if (files.length > 0)
      this.logger.warn(
        { folder: storage.description, files },
        'the erasure journal has lost files, so a restore could undo their erasures; put back copies, or take a new backup and prune up to it',
      );
  }

  async catchUp(): Promise<void> {
    const { storage } = this.writer;
    if (!storage) return;
    await assertJournal(storage, (await journalStateOf(this.database.manager)).id);
    const known = await this.database.manager.find(JournalCursor);
    await this.applyBeyond(known, storage, { predatesShreds: false, findsEdits: false });
  }

  private async goOnWithout({ wasUnset }: JournalState): Promise<void> {
    this.logger.warn(
      'this store has had an erasure journal, but FIELDKEY_ERASURE_JOURNAL is not set',
    );
    // A store that cannot be written makes no keys either, and must still open for an export.
    if (!wasUnset)
      await this.database.manager
        .update(ErasureState, THE_ROW, { journalUnset: 1 })
        .catch(() => undefined);
  }

  private async identify(storage: JournalStorage, { id, isKnown }: JournalState): Promise<void> {
    const [{ manager }, store] = [this.database, storeNameOf(this.keyring.auditKey)];
    const { missingJournal } = this.settings;
    try {
      if (isKnown || missingJournal !== 'begin') await assertJournal(storage, id);
    } catch (error) {
      if (!(error instanceof JournalMissing) || missingJournal !== 'accept') throw error;
      this.hasAcceptedLoss = true;
      return this.commit.change(async (inside) => {
        await adoptJournal(inside, storage, store, { afterLoss: true });
        await inside.createQueryBuilder().delete().from(JournalCursor).execute();
        return [{ origin: serviceOrigin(null), operation: 'erasure.journal-loss', outcome: 'ok' }];
      });
    }
    if (id !== null) return;
    // Read first, so that another store's journal from before there were ids gets none.
    const [oldest] = (await storage.stamps().catch(() => undefined))?.keys() ?? [];
    if (oldest) await this.read(storage, oldest, 0);
    await adoptJournal(manager, storage, store);
    // Another instance may have adopted another journal at the same moment.
    await assertJournal(storage, (await journalStateOf(manager)).id);
  }

  /**
   * Returns the names of the files, oldest first. The cursors are read before them, so no file can
   * be shorter than its cursor, unless it was cut.
   */
  private async applyBeyond(
    known: JournalCursor[],
    storage: JournalStorage,
    { predatesShreds, findsEdits }: { predatesShreds: boolean; findsEdits: boolean },
  ): Promise<string[]> {
    const cursors = new Map(known.map((row) => [row.file, row]));
    const stamps = await storage.stamps({ findsEdits }).catch(unusable(storage));
    const changed: Changed[] = [];
    for (const [file, stamp] of stamps) {
      const { entries: applied = 0, stamp: seen } = cursors.get(file) ?? {};
      if (stamp === seen) continue;
      const { length: entries } = await this.read(storage, file, applied);
      changed.push({ file, stamp, entries, applied });
    }
    const lacking = changed.filter(({ entries, applied }) => entries > applied);
    if (lacking.length > 0) {
      const read = () => this.unapplied(storage, lacking);
      const source = { read, isJournal: true, predatesShreds };
      const shredded = await this.replayer.replay(serviceOrigin(null), source);
      if (shredded > 0) this.logger.warn({ shredded }, 'applied erasures from the journal');
    }
    for (const { applied, ...cursor } of changed)
      await moveCursor(this.database.manager, applied, cursor);
    return [...stamps.keys()];
  }

  private async *unapplied(storage: JournalStorage, files: Changed[]): AsyncGenerator<Erasure> {
    for (const { file, applied, entries } of files)
      yield* (await this.read(storage, file, entries)).slice(applied, entries);
  }

  private async read(storage: JournalStorage, file: string, atLeast: number): Promise<Erasure[]> {
    const path = `${storage.description}/${file}`;
    const texts = (await storage.read(file).catch(unusable(storage, path))).toString().split('\n');
    const lines = new JournalLines(this.keyring.auditKey, file);
    const erasures: Erasure[] = [];
    for (const [at, text] of texts.entries()) {
      const erasure = lines.parse(text, at + 1);
      if (erasure) erasures.push(erasure);
      else if (lines.isOfAnotherStore(text)) throw ofAnotherStore(path);
      else if (at < texts.length - 1)
        throw damaged(`line ${at + 1} of the erasure journal ${path} was edited or moved`);
    }
    // What follows the last line break is a write that a crash tore, and that nobody was promised.
    const isTorn = erasures.length < texts.length && texts.at(-1) !== '';
    if (erasures.length + Number(isTorn) < atLeast)
      throw damaged(`the erasure journal ${path} has lost its last lines`);
    return erasures;
  }
}

/** A prune takes whole days, from the oldest on. Any other file that is gone was lost. */
function lostFiles(known: JournalCursor[], present: string[]): string[] {
  const firstDay = present[0]?.slice(0, 'yyyy-mm-dd'.length);
  if (firstDay === undefined) return [];
  const kept = new Set(present);
  return known.map(({ file }) => file).filter((file) => file > firstDay && !kept.has(file));
}

function damaged(fault: string): OperatorError {
  return new OperatorError(
    `${fault}; put back a copy of the file, or move it away and take a new backup, as a restore could then undo its erasures`,
  );
}

import { randomBytes } from 'node:crypto';
import { mkdir, readdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { type EntityManager, IsNull } from 'typeorm';
import { errorCodeOf, OperatorError } from '../../../common/base/errors';
import { createPrivateFile } from '../../../common/files/private-file';
import { ErasureState, JournalCursor, THE_ROW } from '../erasure.entities';
import { JOURNAL_FILE } from './journal-line';

// The folder and the store hold the same random id. So an unmounted disk, an empty folder or another
// journal is not taken for the store's own, which would let a restore undo erasures unnoticed.

const ID_FILE = 'journal-id';
/** Ends the id of a journal that replaced a lost one, which no store adopts unasked. */
const AFTER_LOSS = '-after-loss';

export interface JournalState {
  id: string | null;
  /** Also true for a store that wrote to a journal before journals had ids. */
  isKnown: boolean;
  /** The store has been opened without its journal since it last applied it. */
  wasUnset: boolean;
}

export class JournalMissing extends OperatorError {}

export async function journalStateOf(manager: EntityManager): Promise<JournalState> {
  const { journalId: id, journalUnset } = await manager.findOneByOrFail(ErasureState, THE_ROW);
  const isKnown = id !== null || (await manager.exists(JournalCursor));
  return { id, isKnown, wasUnset: journalUnset === 1 };
}

/** Throws unless the folder holds a journal, and that is the one with this id, if there is one. */
export async function assertJournal(folder: string, id: string | null): Promise<void> {
  const names = await readdir(folder).catch((error: unknown) => {
    throw missing(`cannot use the erasure journal ${folder} (${errorCodeOf(error)})`);
  });
  const found = await readJournalId(folder);
  if (found === undefined && !names.some((name) => JOURNAL_FILE.test(name)))
    throw missing(`the erasure journal ${folder} is empty`);
  if (id === null ? !found?.endsWith(AFTER_LOSS) : found === id) return;
  throw missing(
    found === undefined
      ? `the erasure journal ${folder} has lost its file ${ID_FILE}`
      : `${folder} holds another erasure journal than this store's`,
  );
}

/** Gives the folder an id if it has none, and makes that the store's. `store` starts the id. */
export async function adoptJournal(
  manager: EntityManager,
  folder: string,
  store: string,
  { afterLoss = false } = {},
): Promise<void> {
  await mkdir(folder, { recursive: true, mode: 0o700 }).catch(unreadable(folder));
  const newId = `${store}-${randomBytes(16).toString('hex')}${afterLoss ? AFTER_LOSS : ''}`;
  if ((await readJournalId(folder)) === undefined)
    createPrivateFile(join(folder, ID_FILE), `${newId}\n`);
  const journalId = (await readJournalId(folder)) ?? '';
  if (!journalId.startsWith(`${store}-`)) throw ofAnotherStore(folder);
  const where = afterLoss ? THE_ROW : { ...THE_ROW, journalId: IsNull() };
  await manager.update(ErasureState, where, { journalId });
}

export async function readJournalId(folder: string): Promise<string | undefined> {
  const path = join(folder, ID_FILE);
  const text = await readFile(path, 'utf8').catch((error: unknown) =>
    errorCodeOf(error) === 'ENOENT' ? undefined : unreadable(path)(error),
  );
  return text?.trim().slice(0, 64);
}

function missing(fault: string): JournalMissing {
  return new JournalMissing(
    `${fault}; mount its disk and check FIELDKEY_ERASURE_JOURNAL. If it is lost for good, run "fieldkey erasure accept-journal-loss", or restore with --accept-journal-loss: erasures since the backup are then undone`,
  );
}

export function ofAnotherStore(path: string): OperatorError {
  return new OperatorError(
    `${path} is the erasure journal of another store; restore that store, or give this one a FIELDKEY_ERASURE_JOURNAL of its own`,
  );
}

export function unreadable(path: string): (error: unknown) => never {
  return (error) => {
    throw new OperatorError(
      `cannot use the erasure journal ${path} (${errorCodeOf(error)}); mount its disk and check FIELDKEY_ERASURE_JOURNAL`,
    );
  };
}

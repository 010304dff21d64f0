import { randomBytes } from 'node:crypto';
import { type EntityManager, IsNull } from 'typeorm';
import { errorCodeOf, OperatorError } from '../../../common/base/errors';
import { DatabaseError } from '../../../common/database/database-error';
import { ErasureState, JournalCursor, THE_ROW } from '../erasure.entities';
import type { JournalStorage } from './journal-storage';

// The journal and the store hold the same random id. So an unmounted disk, an empty database or another
// journal is not taken for the store's own, which would let a restore undo erasures unnoticed.

/** Ends the id of a journal that replaced a lost one, which no store adopts unasked. */
const AFTER_LOSS = '-after-loss';
/** Starts the id that a moved journal leaves behind, so that no instance goes on writing there. */
export const MOVED = 'moved-';

export interface JournalState {
  id: string | null;
  /** Also true for a store that wrote to a journal before journals had ids. */
  isKnown: boolean;
  /** The store has been opened without its journal since it last applied it. */
  wasUnset: boolean;
}

export class JournalMissing extends OperatorError {
  constructor(fault: string, advice: string) {
    super(
      `${fault}; ${advice}. If it is lost for good, run "fieldkey erasure accept-journal-loss", or restore with --accept-journal-loss: erasures since the backup are then undone`,
    );
  }
}

export async function journalStateOf(manager: EntityManager): Promise<JournalState> {
  const { journalId: id, journalUnset } = await manager.findOneByOrFail(ErasureState, THE_ROW);
  const isKnown = id !== null || (await manager.exists(JournalCursor));
  return { id, isKnown, wasUnset: journalUnset === 1 };
}

/** Throws unless the storage holds a journal, and that is the one with this id, if there is one. */
export async function assertJournal(storage: JournalStorage, id: string | null): Promise<void> {
  const { description, advice } = storage;
  const files = await storage.stamps().catch((error: unknown) => {
    if (error instanceof OperatorError) throw error;
    throw new JournalMissing(...explain(storage, error));
  });
  const found = await idOf(storage);
  if (found === undefined && files.size === 0)
    throw new JournalMissing(`the erasure journal ${description} is empty`, advice);
  if (id === null ? !found?.endsWith(AFTER_LOSS) : found === id) return;
  throw new JournalMissing(
    found === undefined
      ? `the erasure journal ${description} has lost its journal-id`
      : `${description} holds another erasure journal than this store's`,
    advice,
  );
}

/** Gives the journal an id if it has none, and makes that the store's. `store` starts the id. */
export async function adoptJournal(
  manager: EntityManager,
  storage: JournalStorage,
  store: string,
  { afterLoss = false } = {},
): Promise<void> {
  await storage.create().catch(unusable(storage));
  const newId = `${store}-${randomBytes(16).toString('hex')}${afterLoss ? AFTER_LOSS : ''}`;
  if ((await idOf(storage)) === undefined) await storage.createId(newId).catch(unusable(storage));
  const journalId = (await idOf(storage)) ?? '';
  if (!journalId.startsWith(`${store}-`)) throw ofAnotherStore(storage.description);
  const where = afterLoss ? THE_ROW : { ...THE_ROW, journalId: IsNull() };
  await manager.update(ErasureState, where, { journalId });
}

async function idOf(storage: JournalStorage): Promise<string | undefined> {
  const id = await storage.readId().catch(unusable(storage));
  if (!id?.startsWith(MOVED)) return id;
  throw new OperatorError(
    `the erasure journal has been moved away from ${storage.description}; set FIELDKEY_ERASURE_JOURNAL to its new place`,
  );
}

export function ofAnotherStore(place: string): OperatorError {
  return new OperatorError(
    `${place} is the erasure journal of another store; restore that store, or give this one a FIELDKEY_ERASURE_JOURNAL of its own`,
  );
}

/** Turns a storage's error into one line. `place` may name a file in it. */
export function unusable(storage: JournalStorage, place?: string): (error: unknown) => never {
  return (error) => {
    if (error instanceof OperatorError) throw error;
    throw new OperatorError(explain(storage, error, place).join('; '));
  };
}

function explain(
  storage: JournalStorage,
  error: unknown,
  place = storage.description,
): [fault: string, advice: string] {
  const { advice } = error instanceof DatabaseError ? error : storage;
  return [`cannot use the erasure journal ${place} (${errorCodeOf(error)})`, advice];
}

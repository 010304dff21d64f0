import type { EntityManager, EntityMetadata, QueryRunner } from 'typeorm';
import { type Attribution, isFieldkeyError } from '../client';
import { isFirstWarning, warn } from './errors';
import type { Field } from './model/field';
import { encryptedEntitiesOf, fieldsOf } from './model/fields-of';
import { chunksOf, type Row, valueOf, type Values } from './model/orm';
import { putStoredValue, storedValueOf } from './model/stored-value';
import { type Attachment, attachments } from './rows/attachments';
import { type Cell, type FieldCipher, isOutdated, type Write } from './rows/field-cipher';
import { clearOldColumns, leftoverOf } from './rows/old-column';
import { atomically, withRunner } from './rows/own-runner';
import { placeholdersOf } from './rows/placeholders';
import { assertFits } from './rows/real-columns';
import { Table } from './rows/table';
import { refuseSharedSubject } from './shared-subjects';

export interface EraseOptions extends Attribution {
  /** Clears the rows inside this transaction. A rollback does not bring the keys back. */
  manager?: EntityManager;
}

/** Some rows of one entity, and the fields to erase in each, judged once the row is locked. */
interface Target {
  entity: EntityMetadata;
  ids: Row[];
  fieldsIn(row: Row): Field[];
}

const ROWS_PER_TRANSACTION = 200;
const ROWS_PER_SCAN = 1000;

/**
 * One erasure. Keys are destroyed before columns are cleared, so that a failure in between leaves
 * no value readable, and the call can be repeated. Each method gives the number of keys.
 */
export class Erasure {
  private readonly cipher: FieldCipher;
  private readonly runner?: QueryRunner;
  private readonly attribution: Attribution;

  constructor(
    private readonly own: Attachment,
    { manager, actor, reason }: EraseOptions,
  ) {
    this.runner = manager?.queryRunner;
    this.cipher = this.runner?.isTransactionActive ? own.cipher.holding('transaction') : own.cipher;
    this.attribution = { actor, reason };
  }

  ofSubject(subject: string): Promise<number> {
    const { scope } = this.cipher;
    if (scope === undefined) return this.erase([subject], []);
    const hasScope = this.fields().some((field) => field.ownerIdIn(subject, scope) !== undefined);
    const unscoped = hasScope ? subject.slice(scope.length + 1) : subject;
    return this.erase([`${scope}/${unscoped}`], [unscoped]);
  }

  async ofRowAndItsSubjects(entity: EntityMetadata, id: Row): Promise<number> {
    const { scope } = this.cipher;
    const target = wholeRow(entity, id);
    const [stored] = await withRunner(entity, this.runner, async (runner) =>
      (await new Table(runner, entity).byIds([id])).values(),
    );
    const [inScope, outside] = [new Set<string>(), new Set<string>()];
    for (const field of fieldsOf(entity)) {
      const row = stored ?? id;
      if (stored && !storedValueOf(field, row).cipherId && !field.storedSubject(row, scope))
        continue;
      const subject = field.subject(row, scope);
      const unscoped = scope === undefined ? undefined : field.storedSubject(row);
      if (subject !== unscoped) inScope.add(subject);
      if (unscoped) outside.add(unscoped);
    }
    return this.erase([...inScope], [...outside], stored && target);
  }

  ofRow(entity: EntityMetadata, id: Row): Promise<number> {
    return this.shredAndClear(wholeRow(entity, id));
  }

  /**
   * Another tenant may use a subject that lacks our scope, so it is never shredded as a whole.
   * Instead the keys of our rows are destroyed by their ids, under whatever subject they are.
   */
  private async erase(inScope: string[], outside: string[], row?: Target): Promise<number> {
    const { scope } = this.cipher;
    for (const subject of inScope) await refuseSharedSubject(this.own, subject);
    const subjects = [...inScope, ...outside];
    const find = async (entities: EntityMetadata[]) => {
      const targets = row ? [row] : [];
      for (const entity of entities)
        targets.push(await findRows(this.runner, entity, subjects, scope));
      return targets;
    };
    const entities = encryptedEntitiesOf(this.own.dataSource);
    const isMoving = (entity: EntityMetadata) => fieldsOf(entity).some((own) => own.isMoving);
    for (const target of await find(entities.filter(isMoving)))
      if (isMoving(target.entity))
        await this.withLocked(target, (own, cells) => this.encryptOldValues(own, cells));

    let shredded = 0;
    for (const subject of this.withFormerNames(inScope)) shredded += await this.shred(subject);
    for (const target of await find(entities)) shredded += await this.shredAndClear(target);
    return shredded;
  }

  /** With an `entityPrefix`, version 0.1.0 put the prefix into the default subject. */
  private withFormerNames(subjects: string[]): Set<string> {
    if (this.cipher.scope !== undefined) return new Set(subjects);
    const former = this.fields().flatMap((field) =>
      subjects.flatMap((subject) => field.formerNameOf(subject) ?? []),
    );
    return new Set([...subjects, ...former]);
  }

  private async shred(subject: string): Promise<number> {
    const { client, call, scope } = this.cipher;
    const spared = scope === undefined ? await keysOfScopedRows(subject) : new Set<string>();
    if (spared.size === 0) return client.shred({ subject, ...this.attribution }, call);
    const keys: string[] = [];
    let cursor: string | undefined;
    do {
      const { items, nextCursor } = await client.subjectKeys(
        { subject, cursor, limit: 1000 },
        call,
      );
      keys.push(...items.map(({ cipherId }) => cipherId));
      cursor = nextCursor ?? undefined;
    } while (cursor);
    const cipherIds = keys.filter((cipherId) => !spared.has(cipherId));
    return client.shred({ cipherIds, ...this.attribution }, call);
  }

  private async shredAndClear(target: Target): Promise<number> {
    const { client, call, scope } = this.cipher.holding('transaction');
    let shredded = 0;
    await this.withLocked(target, async (own, cells) => {
      const replaced = keysOf(cells);
      await this.encryptOldValues(own, cells);
      const cipherIds = [...new Set([...replaced, ...keysOf(cells)])];
      shredded += await client.shred({ cipherIds, ...this.attribution }, call);
      await clear(own, target.entity, cells);
      if (scope !== undefined) for (const cell of cells) warnIfOutsideScope(cell, scope);
    });
    return shredded;
  }

  /** The lock keeps a backfill from storing a new key between the shred and the clearing. */
  private async withLocked(
    target: Target,
    work: (own: QueryRunner, cells: Cell[]) => Promise<void>,
  ): Promise<void> {
    const { entity } = target;
    for (const ids of chunksOf(target.ids, ROWS_PER_TRANSACTION))
      await withRunner(entity, this.runner, (runner) =>
        atomically(runner, async (own) => {
          const rows = [...(await new Table(own, entity).byIds(ids, 'FOR UPDATE')).values()];
          const cells = rows.flatMap((row) =>
            target.fieldsIn(row).map((field) => ({ field, row })),
          );
          await work(own, cells);
        }),
      );
  }

  /** Encrypts what only an old column holds, so that undoing the shred brings that back too. */
  private async encryptOldValues(own: QueryRunner, cells: Cell[]): Promise<void> {
    const cipher = this.cipher.holding('transaction');
    const moving = cells.filter(({ field }) => field.isMoving);
    let writes: Write[];
    try {
      writes = (await cipher.read(moving))
        .filter((reading) => reading.value != null && !reading.isOnlyCopy && isOutdated(reading))
        .map((reading) => ({ ...reading, columns: new Map() }));
      await cipher.encrypt(writes);
      await assertFits(own, writes);
    } catch (error) {
      if (isFieldkeyError(error, 'unavailable', 'rate_limited', 'timeout', 'network')) throw error;
      // A value that can never be encrypted must still be erased.
      if (moving.length > 1) for (const cell of moving) await this.encryptOldValues(own, [cell]);
      return;
    }
    if (writes[0]) await new Table(own, writes[0].field.entity).update(writes);
    for (const { row, columns } of writes)
      for (const [column, value] of columns) column.setEntityValue(row, value);
  }

  private fields(): Field[] {
    return encryptedEntitiesOf(this.own.dataSource).flatMap(fieldsOf);
  }
}

function wholeRow(entity: EntityMetadata, id: Row): Target {
  const fields = fieldsOf(entity);
  // Throws for an id that is not set, which would match no row and look like success.
  fields[0]?.idOf(id);
  return { entity, ids: [id], fieldsIn: () => fields };
}

const keysOf = (cells: Cell[]) =>
  cells.flatMap(({ field, row }) => storedValueOf(field, row).cipherId || []);

/** The rows that hold a value of one of these subjects. */
async function findRows(
  given: QueryRunner | undefined,
  entity: EntityMetadata,
  subjects: string[],
  scope?: string,
): Promise<Target> {
  const fields = fieldsOf(entity);
  const fieldsIn = (row: Row) =>
    fields.filter((field) => subjects.includes(field.storedSubject(row, scope) ?? ''));
  const lookups = fields.flatMap((field) =>
    subjects.flatMap((subject) => field.lookupFor(subject, scope) ?? []),
  );
  const ids = new Map<string, Row>();
  await withRunner(entity, given, async (runner) => {
    const table = new Table(runner, entity);
    const keep = (rows: Row[]) => {
      for (const row of rows) if (fieldsIn(row).length > 0) ids.set(table.keyOf(row), row);
      return rows;
    };
    if (lookups.includes('scan')) {
      let rows: Row[] = [];
      do rows = keep(await table.after(rows.at(-1), ROWS_PER_SCAN));
      while (rows.length === ROWS_PER_SCAN);
      return;
    }
    const distinct = new Map(
      lookups
        .filter((lookup) => lookup !== 'scan')
        .map((lookup) => [`${lookup.column.databaseName}=${lookup.id}`, lookup]),
    );
    for (const { column, id } of distinct.values()) keep(await table.withId(column, id));
  });
  return { entity, ids: [...ids.values()], fieldsIn };
}

/** Until its backfill has run, a data source with a scope still has keys under unscoped subjects. */
async function keysOfScopedRows(subject: string): Promise<Set<string>> {
  const keys = new Set<string>();
  for (const { dataSource, cipher } of attachments())
    for (const entity of cipher.scope === undefined ? [] : encryptedEntitiesOf(dataSource)) {
      const found = await findRows(undefined, entity, [subject]);
      const cells = found.ids.flatMap((row) =>
        found.fieldsIn(row).map((field) => ({ field, row })),
      );
      for (const key of keysOf(cells)) keys.add(key);
    }
  return keys;
}

/** Empties what these cells hold in the clear: masks, indexes and old columns. */
async function clear(own: QueryRunner, entity: EntityMetadata, cells: Cell[]): Promise<void> {
  const changes: { row: Row; columns: Values }[] = [];
  const withLeftover: Cell[] = [];
  for (const { field, row } of cells) {
    const columns: Values = new Map();
    const { cipherText, cipherId } = storedValueOf(field, row);
    const isFilled = field.isMoving && valueOf(row, field.column) !== null;
    for (const column of [...field.derived, ...(isFilled ? [field.column] : [])])
      columns.set(column, (await placeholdersOf(own, entity))(field, column));
    // A dead key marks a value as erased. One that has no key gets an empty ciphertext.
    if (isFilled)
      putStoredValue(columns, field, {
        cipherText: cipherText ?? '',
        cipherId: cipherId ?? '',
        mark: 'cleared',
      });
    const leftover = await leftoverOf(own, field);
    if (leftover?.clearable) withLeftover.push({ field, row });
    if (leftover?.clearable || (leftover && cipherText === null))
      putStoredValue(columns, field, { cipherText, cipherId, mark: leftover.onUpdate });
    if (columns.size > 0) changes.push({ row, columns });
  }
  await new Table(own, entity).update(changes);
  await clearOldColumns(own, withLeftover);
}

function warnIfOutsideScope({ field, row }: Cell, scope: string): void {
  const subject = field.storedSubject(row, scope);
  if (subject && subject === field.storedSubject(row) && isFirstWarning(field, 'scope'))
    warn(
      'FIELDKEY_SUBJECT_WITHOUT_SCOPE',
      `The subject function of ${field.label} leaves out the scope, so an erasure destroys only the values that this data source's rows hold now, and not their earlier ones. Declare the subject as { prefix, column }, or start it with the function's second argument`,
    );
}

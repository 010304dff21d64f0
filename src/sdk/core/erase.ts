import { randomUUID } from 'node:crypto';
import {
  type Attribution,
  type CallOptions,
  FieldkeyError,
  isFieldkeyError,
  type ShredResult,
  type ShredResults,
} from '../client';
import { type Attachment, attachments } from './attachments';
import { isFirstWarning, warn } from './errors';
import { chunksOf, groupBy } from './lists';
import type { Row } from './model/column';
import type { Field } from './model/field';
import type { Connection, Model } from './model/model';
import { isSealed, storedValueOf } from './model/stored-value';
import { type Cell, type FieldCipher, isOutdated, type Write } from './rows/field-cipher';
import { clear } from './rows/clear';
import { assertFits } from './rows/real-columns';
import { Table } from './rows/table';
import { refuseSharedSubjects } from './shared-subjects';
import { cellsOf, findRows, type Names, namesOf, type Target } from './subject-rows';

export interface EraseSubjectOptions extends Attribution {
  /** Erases only the sealed fields of this category. */
  category?: string;
  /** Refuses new values for the subject, until it is reopened. */
  close?: boolean;
}

/** One person to erase, and how that went. */
interface Person extends Names {
  shredded: number;
  error?: FieldkeyError;
}

const ROWS_PER_TRANSACTION = 200;

/**
 * One erasure. Keys are destroyed before columns are cleared, so that a failure in between leaves
 * no value readable and the call can be repeated, and so that a legal hold keeps everything.
 */
export class Erasure {
  private readonly cipher: FieldCipher;
  private readonly attribution: Attribution;
  private readonly category?: string;
  private readonly close?: boolean;
  /** Set for a list of subjects, so that one undo reverses them all. */
  private requestId?: string;

  constructor(
    private readonly own: Attachment,
    private readonly connection: Connection,
    { actor, reason, category, close, ...rest }: EraseSubjectOptions,
  ) {
    // A misspelt `category` that was ignored would erase the whole person.
    const [unknown] = Object.keys(rest);
    if (unknown) throw new TypeError(`An erasure has no option ${unknown}`);
    this.cipher = own.cipher.on(connection);
    this.attribution = { actor, reason };
    [this.category, this.close] = [category, close];
  }

  /** Gives the number of keys. */
  ofSubject(subject: string): Promise<number> {
    return this.eraseOne(namesOf(this.own, subject));
  }

  async ofSubjects(subjects: readonly string[]): Promise<ShredResults> {
    const people = subjects.map((one): Person => ({ ...namesOf(this.own, one), shredded: 0 }));
    this.requestId = randomUUID();
    await this.erase(people);
    const results = people.map(({ shredded, error }): ShredResult =>
      error ? { error: { code: error.code, detail: error.message } } : { shredded },
    );
    return Object.defineProperty(results, 'requestId', { value: this.requestId }) as ShredResults;
  }

  async ofRowAndItsSubjects(model: Model, id: Row): Promise<number> {
    const { scope } = this.cipher;
    const target = this.wholeRow(model, id);
    const [stored] = (await new Table(this.connection, model).byIds([id])).values();
    const [inScope, outside] = [new Set<string>(), new Set<string>()];
    for (const field of model.fields) {
      const row = stored ?? id;
      if (stored && !storedValueOf(field, row).cipherId && !field.storedSubject(row, scope))
        continue;
      const subject = field.subject(row, scope);
      const unscoped = scope === undefined ? undefined : field.storedSubject(row);
      if (subject !== unscoped) inScope.add(subject);
      if (unscoped) outside.add(unscoped);
    }
    return this.eraseOne({ inScope: [...inScope], outside: [...outside] }, stored && target);
  }

  async ofRow(model: Model, id: Row): Promise<number> {
    const sealed = model.fields.find((field) => field.isSealed);
    if (sealed)
      throw new TypeError(
        `${sealed.label} is sealed under a key that its subject's other values share; set it to null, or use eraseSubject() with its category`,
      );
    const person: Person = { inScope: [], outside: [], shredded: 0 };
    await this.shredAndClear(this.wholeRow(model, id), () => person);
    return outcomeOf(person);
  }

  private async eraseOne(names: Names, row?: Target): Promise<number> {
    const person = { ...names, shredded: 0 };
    await this.erase([person], row);
    return outcomeOf(person);
  }

  /**
   * Another tenant may use a subject that lacks our scope, so it is never shredded as a whole.
   * Instead the values in our rows are destroyed one by one, under whatever subject they are.
   */
  private async erase(people: Person[], row?: Target): Promise<void> {
    const { own, connection } = this;
    const { scope } = this.cipher;
    const scoped = people.flatMap(({ inScope }) => inScope);
    await refuseSharedSubjects(own, connection, scoped);
    const bySubject = () =>
      new Map(
        people
          .filter(({ error }) => !error)
          .flatMap((one) => [...one.inScope, ...one.outside].map((name) => [name, one] as const)),
      );
    const find = async (models: Model[], subjects: Set<string>) => {
      const targets = row ? [row] : [];
      for (const model of models)
        targets.push(await findRows(connection, model, subjects, scope, this.fieldsOf(model)));
      return targets;
    };
    const named = bySubject();
    const [first] = people as [Person];
    const personOf = ({ field, row: stored }: Cell) =>
      named.get(field.storedSubject(stored, scope) ?? '') ?? first;
    const { models } = own.database;
    const mayLag = ({ fields }: Model) => fields.some((one) => one.isMoving || one.isSealed);
    for (const target of await find(models.filter(mayLag), new Set(named.keys())))
      if (mayLag(target.model)) await this.catchUp(target, personOf);

    await this.shred(people);
    if (people.every(({ error }) => error)) return;
    for (const target of await find(models, new Set(bySubject().keys())))
      await this.shredAndClear(target, personOf);
  }

  private async shred(people: Person[]): Promise<void> {
    const { client, scope } = this.cipher;
    const { category, close, attribution } = this;
    const all = people
      .filter(({ error }) => !error)
      .flatMap((person) =>
        [...this.withFormerNames(person.inScope)].map((subject) => ({ person, subject })),
      );
    const spared =
      scope === undefined ? await keysOfScopedRows(all.map(({ subject }) => subject)) : undefined;
    const isBatched = ({ subject }: (typeof all)[number]) =>
      !!this.requestId && !spared?.has(subject);
    const batch = all.filter(isBatched);
    if (batch.length > 0) {
      const subjects = batch.map(({ subject }) => subject);
      const results = await client.shredSubjects(subjects, {
        category,
        close,
        ...attribution,
        ...this.call(),
      });
      results.forEach(({ shredded = 0, error }, at) => {
        const { person } = batch[at] as (typeof all)[number];
        person.shredded += shredded;
        person.error ??= error && new FieldkeyError(error.code, error.detail);
      });
    }
    for (const { person, subject } of all.filter((one) => !isBatched(one))) {
      const keys = spared?.get(subject);
      await this.attempt(person, () =>
        keys
          ? this.shredExcept(subject, keys)
          : client.shred({ subject, category, close, ...attribution }, this.call()),
      );
    }
  }

  /** With an `entityPrefix`, version 0.1.0 put the prefix into the default subject. */
  private withFormerNames(subjects: string[]): Set<string> {
    if (this.cipher.scope !== undefined) return new Set(subjects);
    const former = this.own.database.models
      .flatMap(({ fields }) => fields)
      .flatMap((field) => subjects.flatMap((subject) => field.formerNameOf(subject) ?? []));
    return new Set([...subjects, ...former]);
  }

  private async shredExcept(subject: string, spared: Set<string>): Promise<number> {
    const { client, call } = this.cipher;
    if (this.category !== undefined || this.close)
      throw new FieldkeyError(
        'conflict',
        'A database with a scope still has values under this subject; run its backfill() before you erase with category or close',
      );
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
    return client.shred({ cipherIds, ...this.attribution }, this.call());
  }

  /** A hold on one person must not stop the erasure of the others. */
  private async attempt(person: Person, shred: () => Promise<number>): Promise<void> {
    try {
      if (!person.error) person.shredded += await shred();
    } catch (error) {
      if (!isFieldkeyError(error, 'subject_held', 'conflict')) throw error;
      person.error = error;
    }
  }

  /** Deals with what the shred of the subjects has missed, and clears the rest. */
  private async shredAndClear(target: Target, personOf: (cell: Cell) => Person): Promise<void> {
    const cipher = this.cipher.holding('transaction');
    await this.withLocked(target, async (own, all) => {
      const cells = all.filter((cell) => !personOf(cell).error);
      const replaced = cells.map(ownKeyOf);
      await this.encryptOldValues(
        own,
        cells.filter(({ field }) => field.isMoving && !field.isSealed),
      );
      // For a list, asking once saves a shred for each person.
      const asked = cells.filter((cell) => this.requestId ?? holdsSealed(cell));
      const states = await cipher.checkKeys(asked);
      const gone = new Set(asked.filter((_cell, at) => states[at] === 'key_destroyed'));
      const keyed = cells.map((cell, at) => ({
        cell,
        keys: gone.has(cell) ? [] : [replaced[at] ?? [], ownKeyOf(cell) ?? []].flat(),
      }));
      for (const [person, group] of groupBy(keyed, ({ cell }) => personOf(cell))) {
        const cipherIds = [...new Set(group.flatMap(({ keys }) => keys))];
        await this.attempt(person, () =>
          cipher.client.shred({ cipherIds, ...this.attribution }, this.call(cipher)),
        );
      }
      const erased = cells.filter((cell) => !personOf(cell).error);
      // A sealed value's key may serve someone else, so a value that is still readable is removed.
      await clear(own, target.model, erased, (cell) =>
        holdsSealed(cell) ? !gone.has(cell) : holdsNoCipherText(cell),
      );
      const { scope } = cipher;
      if (scope !== undefined) for (const cell of erased) warnIfOutsideScope(cell, scope);
    });
  }

  /**
   * Brings under the subject's key what only an old column holds, or what is sealed under a former
   * subject. The shred then covers it, and so do a hold and an undo.
   */
  private async catchUp(target: Target, personOf: (cell: Cell) => Person): Promise<void> {
    const lagging = async (cipher: FieldCipher, cells: Cell[]) => {
      const sealed = cells.filter(holdsSealed);
      const states = await cipher.checkKeys(sealed);
      const astray = new Set(sealed.filter((_cell, at) => states[at] === 'other_subject'));
      return { astray, all: cells.filter((cell) => cell.field.isMoving || astray.has(cell)) };
    };
    const found = await lagging(this.cipher, cellsOf(target));
    await this.noteFormerHolds([...found.astray], personOf);
    const due = found.all.filter((cell) => !personOf(cell).error);
    const rows = [...new Set(due.map(({ row }) => row))];
    await this.withLocked({ ...target, rows }, async (own, cells) => {
      const { astray, all } = await lagging(this.cipher.holding('transaction'), cells);
      await this.encryptOldValues(own, all, astray);
    });
  }

  /** A hold may name the subject that a value is still sealed under. */
  private async noteFormerHolds(cells: Cell[], personOf: (cell: Cell) => Person): Promise<void> {
    const { client, call, scope } = this.cipher;
    const former = cells.flatMap((cell) =>
      cell.field.formerSubjects(cell.row, scope).map((subject) => ({ cell, subject })),
    );
    for (const chunk of chunksOf(former, 1000)) {
      const body = { subjects: chunk.map(({ subject }) => subject) };
      const { results } = await client.request<{ results: string[] }>(
        'subjects/erasable',
        body,
        call,
      );
      for (const { cell } of chunk.filter((_one, at) => results[at] === 'subject_held'))
        personOf(cell).error = new FieldkeyError(
          'subject_held',
          `The former subject of ${cell.field.label} is under a legal hold, so nothing was erased`,
        );
    }
  }

  /** The lock keeps a backfill from storing a new key between the shred and the clearing. */
  private async withLocked(
    target: Target,
    work: (own: Connection, cells: Cell[]) => Promise<void>,
  ): Promise<void> {
    for (const ids of chunksOf(target.rows, ROWS_PER_TRANSACTION))
      await this.connection.transaction(async (own) => {
        const locked = await new Table(own, target.model).byIds(ids, 'FOR UPDATE');
        await work(own, cellsOf(target, [...locked.values()]));
      });
  }

  private async encryptOldValues(own: Connection, cells: Cell[], astray?: Set<Cell>) {
    const cipher = this.cipher.holding('transaction');
    let writes: Write[];
    try {
      writes = (await cipher.read(cells))
        .filter(
          (reading, at) =>
            reading.value != null &&
            (astray?.has(cells[at] as Cell) || (!reading.isOnlyCopy && isOutdated(reading))),
        )
        .map(({ field, row, value }) => ({ field, row, value, columns: new Map() }));
      await cipher.encrypt(writes);
      for (const { field, columns, value } of writes)
        if (field.moved) columns.set(field.column, value);
      await assertFits(own, writes);
    } catch (error) {
      if (isFieldkeyError(error, 'unavailable', 'rate_limited', 'timeout', 'network')) throw error;
      // A value that can never be encrypted must still be erased.
      if (cells.length > 1)
        for (const cell of cells) await this.encryptOldValues(own, [cell], astray);
      return;
    }
    if (writes[0]) await new Table(own, writes[0].field.model).update(writes);
    for (const { row, columns } of writes)
      for (const [column, value] of columns) column.setEntityValue(row, value);
  }

  private fieldsOf({ fields }: Model): Field[] {
    const { category } = this;
    return category === undefined ? fields : fields.filter((own) => own.category === category);
  }

  private wholeRow(model: Model, id: Row): Target {
    // Throws for an id that is not set, which would match no row and look like success.
    model.idOf(id);
    return { model, rows: [id], fieldsIn: () => this.fieldsOf(model) };
  }

  private call({ call } = this.cipher): CallOptions {
    return { ...call, requestId: this.requestId };
  }
}

function outcomeOf({ shredded, error }: Person): number {
  if (error) throw error;
  return shredded;
}

const holdsSealed = ({ field, row }: Cell) => isSealed(storedValueOf(field, row).cipherText);

/** Raw SQL may have put anything there. */
function holdsNoCipherText({ field, row }: Cell): boolean {
  const { cipherText, cipherId } = storedValueOf(field, row);
  return field.isSealed && !!cipherText && !cipherId;
}

/** The id of a key that serves only this value. */
function ownKeyOf({ field, row }: Cell): string | undefined {
  const { cipherText, cipherId } = storedValueOf(field, row);
  return (!isSealed(cipherText) && cipherId) || undefined;
}

/** Until its backfill has run, a database with a scope still has keys under unscoped subjects. */
async function keysOfScopedRows(subjects: string[]): Promise<Map<string, Set<string>>> {
  const keys = new Map<string, Set<string>>();
  for (const { database, cipher } of attachments())
    for (const model of cipher.scope === undefined ? [] : database.models) {
      const cells = cellsOf(await findRows(database.connection, model, new Set(subjects)));
      const sealed = cells.filter(holdsSealed);
      const states = await cipher.checkKeys(sealed);
      const astray = sealed.filter(
        ({ field, row }, at) =>
          states[at] === 'other_subject' ||
          field.storedSubject(row) === field.storedSubject(row, cipher.scope),
      );
      for (const { field, row } of [...cells.filter(ownKeyOf), ...astray]) {
        const subject = field.storedSubject(row) as string;
        const key = storedValueOf(field, row).cipherId as string;
        keys.set(subject, (keys.get(subject) ?? new Set<string>()).add(key));
      }
    }
  return keys;
}

function warnIfOutsideScope({ field, row }: Cell, scope: string): void {
  const subject = field.storedSubject(row, scope);
  if (subject && subject === field.storedSubject(row) && isFirstWarning(field, 'scope'))
    warn(
      'FIELDKEY_SUBJECT_WITHOUT_SCOPE',
      `The subject function of ${field.label} leaves out the scope, so an erasure destroys only the values that this data source's rows hold now, and not their earlier ones. Declare the subject as { prefix, column }, or start it with the function's second argument`,
    );
}

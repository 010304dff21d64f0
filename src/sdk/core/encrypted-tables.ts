import type { Attribution, FieldkeyClient, ShredResults } from '../client';
import { attach, type Attachment, type Database } from './attachments';
import { backfill, type BackfillReport, verify, type VerifyReport } from './backfill';
import { type EraseSubjectOptions, Erasure } from './erase';
import { UnencryptedWriteError } from './errors';
import { exportSubject, type SubjectExport } from './export';
import { checkFieldsOptions, type EncryptFieldsOptions } from './fields-options';
import { type Row, textOf } from './model/column';
import type { Field, FieldIndex } from './model/field';
import { storedTerm } from './model/index-terms';
import type { Connection, Model } from './model/model';
import { type Cell, FieldCipher } from './rows/field-cipher';
import { type Change, openRows, type Sealed, sealRows } from './rows/plain-rows';
import { shareSnapshots } from './rows/snapshots';
import { Table } from './rows/table';
import type { WalkOptions } from './scan';
import { type Search, search } from './search';
import { warnOfSharedSubjects } from './shared-subjects';

/** All that the core does for one database. An adapter finds the rows, and calls this. */
export class EncryptedTables implements Attachment {
  readonly cipher: FieldCipher;

  constructor(
    readonly database: Database,
    client: FieldkeyClient,
    options: EncryptFieldsOptions = {},
  ) {
    this.cipher = new FieldCipher(client, checkFieldsOptions(options));
    attach(this);
    warnOfSharedSubjects(this);
  }

  /** Replaces each cell's sealed value by its plaintext. The rows must hold `field.needed`. */
  open(connection: Connection, cells: Cell[], sealed?: Sealed): Promise<void> {
    return openRows(this.whileQuerying(connection), cells, sealed);
  }

  /** Lets `copy` stand for a row that was opened, when it is saved later. */
  remember(copy: Row, row: Row): void {
    shareSnapshots(copy, row);
  }

  seal(connection: Connection, changes: Change[]): Promise<Sealed> {
    return sealRows(this.cipher.holding('transaction'), connection, changes);
  }

  async search(
    connection: Connection,
    field: Field,
    values: readonly unknown[],
    index = field.indexes.find(({ part }) => !part),
  ): Promise<Search> {
    if (index) return search(this.whileQuerying(connection), connection, field, values, index);
    if (!field.isMoving)
      throw new UnencryptedWriteError(
        `${field.label} is encrypted and has no blind index; add one to search by it`,
      );
    field.refuseQuery('a comparison', 'give it a blind index');
    return { column: field.column, values: [...values] };
  }

  /** What an index stores for each of these values. */
  async hashes(field: Field, values: readonly unknown[], index: FieldIndex): Promise<unknown[]> {
    const terms = values.map((value) => storedTerm(field, index, value));
    const given = terms.filter((term) => term !== null);
    const hashes = (await this.cipher.holding('transaction').hash(index, given)).values();
    return terms.map((term) => (term === null ? null : hashes.next().value));
  }

  /** The rows with these ids, locked until the transaction ends. */
  async storedRows(connection: Connection, model: Model, ids: Row[]): Promise<Row[]> {
    return [...(await new Table(connection, model).byIds(ids, 'FOR UPDATE')).values()];
  }

  /** Takes the ids of new rows from PostgreSQL's sequence, since a subject needs them first. */
  async drawIds(connection: Connection, model: Model, count: number): Promise<string[]> {
    const [id, second] = model.primaryColumns;
    const rows =
      model.dialect === 'postgres' && id && !second
        ? await connection.query(
            'SELECT nextval(pg_get_serial_sequence($1, $2))::text AS id FROM generate_series(1, $3::int)',
            [model.quotedPath, id.databaseName, count],
          )
        : [{}];
    if (rows.every((row) => row.id != null)) return rows.map((row) => textOf(row.id));
    throw new UnencryptedWriteError(
      `The subject of ${model.fields[0]?.label} needs the row's id, which cannot be drawn before the insert; give the id yourself, or declare another subject`,
    );
  }

  eraseSubject(subject: string, options?: EraseSubjectOptions, on?: Connection): Promise<number>;
  eraseSubject(
    subjects: readonly string[],
    options?: EraseSubjectOptions,
    on?: Connection,
  ): Promise<ShredResults>;
  eraseSubject(
    subjects: string | readonly string[],
    options?: EraseSubjectOptions,
    on?: Connection,
  ): Promise<number | ShredResults>;
  async eraseSubject(
    subjects: string | readonly string[],
    options: EraseSubjectOptions = {},
    on = this.database.connection,
  ): Promise<number | ShredResults> {
    const erasure = new Erasure(this, on, options);
    return Array.isArray(subjects)
      ? erasure.ofSubjects(subjects)
      : erasure.ofSubject(subjects as string);
  }

  exportSubject(
    subject: string,
    options: Attribution = {},
    on = this.database.connection,
  ): Promise<SubjectExport> {
    return exportSubject(this, on, subject, options);
  }

  backfill(model: Model, options: WalkOptions<BackfillReport> = {}): Promise<BackfillReport> {
    return backfill(this.cipher, this.database.connection, model, options);
  }

  verify(model: Model, options: WalkOptions<VerifyReport> = {}): Promise<VerifyReport> {
    return verify(this.cipher, this.database.connection, model, options);
  }

  private whileQuerying({ inTransaction }: Connection): FieldCipher {
    return this.cipher.holding(inTransaction ? 'transaction' : 'connection');
  }
}

import { isDeepStrictEqual } from 'node:util';
import type { EntityMetadata } from 'typeorm';
import { isFieldkeyError } from '../client';
import { fieldsOf } from './model/fields-of';
import { type Row, valueOf } from './model/orm';
import type { FieldCipher } from './rows/field-cipher';
import { atomically, withRunner } from './rows/own-runner';
import { Table } from './rows/table';
import { freeUniqueIndexes } from './rows/unique-indexes';
import { inspect, type Finding, type Progress, scan, type WalkOptions } from './scan';

export interface VerifyReport extends Progress {
  /** Rows with a value that has no ciphertext. */
  missing: number;
  /** Other rows whose ciphertext, mask or index does not match the value. */
  different: number;
}

export interface BackfillReport extends Progress {
  /** Rows that were missing or different, and now are not. */
  written: number;
  /** Rows that kept changing. Another run takes them. */
  skipped: number;
}

const ATTEMPTS = 5;

const count = (findings: Finding[], test: (finding: Finding) => boolean) =>
  findings.filter(test).length;

export function verify(
  cipher: FieldCipher,
  entity: EntityMetadata,
  options: WalkOptions<VerifyReport>,
): Promise<VerifyReport> {
  return scan(entity, options, { rows: 0, missing: 0, different: 0, erased: 0 }, async (rows) => {
    const found = await inspect(cipher, entity, rows);
    return {
      rows: rows.length,
      missing: count(found, ({ isMissing }) => isMissing),
      different: count(found, ({ isMissing, repairs }) => !isMissing && repairs.length > 0),
      erased: count(found, ({ isErased }) => isErased),
    };
  });
}

export function backfill(
  cipher: FieldCipher,
  entity: EntityMetadata,
  options: WalkOptions<BackfillReport>,
): Promise<BackfillReport> {
  return scan(entity, options, { rows: 0, written: 0, skipped: 0, erased: 0 }, async (rows) => {
    const found = await inspect(cipher, entity, rows);
    const erased = count(found, ({ isErased }) => isErased);
    let due = found.filter(({ repairs }) => repairs.length > 0);
    let left = due;
    try {
      left = due = await withKeys(cipher, due);
      // A batch waits for no row while it holds others, so it cannot deadlock with the application.
      left = await store(cipher, entity, due, 'FOR UPDATE SKIP LOCKED');
    } catch (error) {
      // Anything else may be one row's fault, and shows again when that row is tried alone.
      if (isFieldkeyError(error) && !isFieldkeyError(error, 'too_large', 'invalid_request'))
        throw error;
    }
    const report = { rows: rows.length, written: due.length - left.length, skipped: 0, erased };
    for (const { row } of left) {
      const outcome = await repairAlone(cipher, entity, row).catch((cause: Error) => {
        const name = `${entity.name} ${fieldsOf(entity)[0]?.idOf(row).join('/')}`;
        // A database's error carries the statement's values.
        const safe = isFieldkeyError(cause) ? { cause } : {};
        throw new Error(`The backfill cannot write ${name}: ${cause.message}`, safe);
      });
      if (outcome) report[outcome]++;
    }
    return report;
  });
}

/** For a row that was busy or has changed, or whose batch was refused. */
async function repairAlone(cipher: FieldCipher, entity: EntityMetadata, id: Row) {
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    const stored = await withRunner(entity, undefined, (own) => new Table(own, entity).byIds([id]));
    const due = await withKeys(cipher, await inspect(cipher, entity, [...stored.values()]));
    if (due.length === 0) return undefined;
    const left = await store(cipher, entity, due, 'FOR UPDATE');
    if (left.length === 0) return 'written';
  }
  return 'skipped';
}

/** Encrypts what needs it, and gives the rows that are to be written. */
async function withKeys(cipher: FieldCipher, findings: Finding[]): Promise<Finding[]> {
  const sealed = findings.flatMap(({ repairs }) => repairs.filter(({ needsKey }) => needsKey));
  await cipher.encrypt(sealed);
  // A shred since the first look has missed the new key, but not the one that it replaces.
  const replaced = await cipher.read(
    sealed.filter(({ field, row }) => valueOf(row, field.cipherId)),
  );
  const erased = new Set(replaced.filter(({ isErased }) => isErased).map(({ row }) => row));
  return findings.filter(({ row, repairs }) => repairs.length > 0 && !erased.has(row));
}

/** Writes the rows that are still as they were read, and gives back the others. */
async function store(
  cipher: FieldCipher,
  entity: EntityMetadata,
  due: Finding[],
  lock: Parameters<Table['byIds']>[1],
): Promise<Finding[]> {
  if (due.length === 0) return [];
  const watched = fieldsOf(entity).flatMap((own) => [
    own.column,
    own.cipherId,
    ...own.subjectColumns,
  ]);
  return withRunner(entity, undefined, async (runner) => {
    await freeUniqueIndexes(
      runner,
      cipher,
      due.flatMap(({ repairs }) => repairs),
    );
    return atomically(runner, async (own) => {
      const table = new Table(own, entity);
      const now = await table.byIds(
        due.map(({ row }) => row),
        lock,
      );
      // Compared here, since a collation may hold 'Ann' and 'ann ' equal.
      const same = new Set(
        due.filter(({ row }) => {
          const current = now.get(table.keyOf(row));
          return (
            current &&
            watched.every((column) =>
              isDeepStrictEqual(valueOf(row, column), valueOf(current, column)),
            )
          );
        }),
      );
      await table.update([...same].flatMap(({ repairs }) => repairs));
      return due.filter((finding) => !same.has(finding));
    });
  });
}

import { isDeepStrictEqual } from 'node:util';
import { isFieldkeyError } from '../client';
import type { Row } from './model/column';
import type { Connection, Model } from './model/model';
import { storedValueOf } from './model/stored-value';
import type { FieldCipher } from './rows/field-cipher';
import { collationWarning, prepareToStore } from './rows/old-column';
import { type Lock, Table } from './rows/table';
import { freeUniqueIndexes } from './rows/unique-indexes';
import {
  type Finding,
  inspect,
  mayBeOfOneRow,
  nameOfRow,
  type Progress,
  scan,
  type WalkOptions,
} from './scan';

export interface VerifyReport extends Progress {
  /** Rows with a value that has no ciphertext, or that has yet to be sealed. */
  missing: number;
  /** Other rows with a damaged value, or with a ciphertext, subject, mask or index that is wrong. */
  different: number;
  /** Values whose key belongs to another subject or category. Their rows count above as well. */
  wrongSubject: number;
  /** What will change without an error when `from` is removed. */
  warnings: string[];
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

export async function verify(
  cipher: FieldCipher,
  connection: Connection,
  model: Model,
  options: WalkOptions<VerifyReport>,
): Promise<VerifyReport> {
  const warnings: string[] = [];
  for (const field of model.fields) {
    const warning = await collationWarning(connection, field);
    if (warning) warnings.push(warning);
  }
  const start: VerifyReport = {
    rows: 0,
    missing: 0,
    different: 0,
    erased: 0,
    wrongSubject: 0,
    damaged: [],
    warnings,
  };
  return scan(connection, model, options, start, async (rows) => {
    const found = await inspect(cipher, connection, model, rows);
    return {
      rows: rows.length,
      missing: count(found, ({ isMissing }) => isMissing),
      different: count(
        found,
        ({ isMissing, repairs, damaged }) => !isMissing && repairs.length + damaged.length > 0,
      ),
      wrongSubject: found.reduce((sum, { wrongSubject }) => sum + wrongSubject, 0),
      damaged: found.flatMap(({ damaged }) => damaged),
      erased: count(found, ({ isErased }) => isErased),
    };
  });
}

export function backfill(
  cipher: FieldCipher,
  connection: Connection,
  model: Model,
  options: WalkOptions<BackfillReport>,
): Promise<BackfillReport> {
  const start: BackfillReport = { rows: 0, written: 0, skipped: 0, erased: 0, damaged: [] };
  return scan(connection, model, options, start, async (rows) => {
    const found = await inspect(cipher, connection, model, rows);
    const erased = count(found, ({ isErased }) => isErased);
    const damaged = found.flatMap(({ lost }) => lost);
    const due = found.filter(({ repairs }) => repairs.length > 0);
    let left = due;
    try {
      await addKeys(cipher, due);
      // A batch waits for no row while it holds others, so it cannot deadlock with the application.
      left = await store(cipher, connection, model, due, 'FOR UPDATE SKIP LOCKED');
    } catch (error) {
      // One row's fault shows again when that row is tried alone.
      if (!mayBeOfOneRow(error)) throw error;
    }
    const report = {
      rows: rows.length,
      written: due.length - left.length,
      skipped: 0,
      erased,
      damaged,
    };
    for (const { row } of left) {
      const outcome = await repairAlone(cipher, connection, model, row).catch((cause: Error) => {
        // A database's error carries the statement's values.
        const safe = isFieldkeyError(cause) ? { cause } : {};
        throw new Error(
          `The backfill cannot write ${nameOfRow(model, row)}: ${cause.message}`,
          safe,
        );
      });
      if (outcome) report[outcome]++;
    }
    return report;
  });
}

/** For a row that was busy or has changed, or whose batch was refused. */
async function repairAlone(cipher: FieldCipher, connection: Connection, model: Model, id: Row) {
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    const stored = await new Table(connection, model).byIds([id]);
    const found = await inspect(cipher, connection, model, [...stored.values()]);
    const due = found.filter(({ repairs }) => repairs.length > 0);
    if (due.length === 0) return undefined;
    await addKeys(cipher, due);
    const left = await store(cipher, connection, model, due, 'FOR UPDATE');
    if (left.length === 0) return 'written';
  }
  return 'skipped';
}

function addKeys(cipher: FieldCipher, due: Finding[]): Promise<void> {
  return cipher.encrypt(due.flatMap(({ repairs }) => repairs.filter(({ needsKey }) => needsKey)));
}

/** Writes the rows that are still as they were read, and gives back the others. */
async function store(
  cipher: FieldCipher,
  connection: Connection,
  model: Model,
  due: Finding[],
  lock: Lock,
): Promise<Finding[]> {
  if (due.length === 0) return [];
  const watched = model.fields.flatMap((own) => [...own.columns, ...own.subjectColumns]);
  const repairs = due.flatMap((finding) => finding.repairs);
  await prepareToStore(connection, repairs, 'onUpdate');
  await freeUniqueIndexes(connection, cipher.holding('connection'), repairs);
  return connection.transaction(async (own) => {
    const table = new Table(own, model);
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
            isDeepStrictEqual(model.keyValueOf(row, column), model.keyValueOf(current, column)),
          )
        );
      }),
    );
    // An erasure since the first look has missed the new key, but not the one that it replaces.
    const replacing = [...same].flatMap((finding) =>
      finding.repairs
        .filter(({ field, row, value }) => value !== null && storedValueOf(field, row).cipherText)
        .map((repair) => ({ ...repair, finding })),
    );
    (await cipher.holding('transaction').checkKeys(replacing)).forEach((key, at) => {
      if (key === 'key_destroyed') same.delete(replacing[at]?.finding as Finding);
    });
    await table.update([...same].flatMap(({ repairs }) => repairs));
    return due.filter((finding) => !same.has(finding));
  });
}

import { OperatorError } from '../../common/base/errors';
import { checkedBatches, pipelined } from '../../tables/batches';
import type { ImportReport } from '../../tables/import-report';
import type { TableRow } from '../../tables/source';
import { HashColumnDetector } from './hash-lookalikes';
import { suspectedHashIn } from './password-cells';
import type { UserColumn } from './user-columns';
import { readUserRow, type RowRules, type UserRow } from './user-row';

/** How a row relates to what is stored under its username. */
export type RowStatus = 'new' | 'same' | 'different';

export interface UserDestination {
  /** Takes the rows that are new, and says for each row what it was. */
  add(rows: UserRow[]): Promise<RowStatus[]>;
}

/** Reads the whole file before anything is written, as the only evidence may be in its last row. */
export async function assertPasswordsAreNotHashes(
  rows: AsyncIterable<TableRow<UserColumn>>,
): Promise<void> {
  const detector = new HashColumnDetector();
  for await (const row of rows) {
    if (!('cells' in row)) continue;
    const suspicion = suspectedHashIn(row.cells);
    if (suspicion) throw mayBeHashes(`the password on line ${row.line} looks like ${suspicion}`);
    detector.add(row.cells.password, row.line);
  }
  const suspicion = detector.looksLikeHashes();
  if (suspicion) throw mayBeHashes(suspicion);
}

function mayBeHashes(suspicion: string): OperatorError {
  return new OperatorError(
    `${suspicion}; add --plain-passwords if people type these, ` +
      'or --hash-scheme with the scheme that made them, such as md5, or auto to leave out all but the hashes that name theirs',
  );
}

/** Returns the number of imported users per password scheme. */
export async function importUsers(
  rows: AsyncIterable<TableRow<UserColumn>>,
  destination: UserDestination,
  rules: RowRules,
  report: ImportReport,
): Promise<Record<string, number>> {
  const schemes: Record<string, number> = {};
  const check = (cells: Record<UserColumn, string>, line: number) =>
    readUserRow(cells, line, rules);
  // Small batches where each row costs a BCrypt, so that a crash loses seconds of work.
  const shareOf = (row: UserRow) => (schemeOf(row) === 'bcrypt' ? 1 / 400 : 1 / 40);
  const batches = checkedBatches(rows, report, { check, shareOf });
  for await (const [batch, statuses] of pipelined(batches, (next) => destination.add(next))) {
    batch.forEach((row, at) => {
      const [{ line, warnings }, scheme] = [row, schemeOf(row)];
      if (statuses[at] === 'different') {
        report.note(line, 'conflict', 'a user with this username has another name or ID number');
      } else if (statuses[at] === 'same') {
        report.counts.skipped += 1;
      } else {
        report.counts.imported += 1;
        schemes[scheme] = (schemes[scheme] ?? 0) + 1;
        for (const warning of warnings) report.note(line, 'warning', warning);
      }
    });
  }
  return schemes;
}

function schemeOf({ password }: UserRow): string {
  return typeof password === 'string' ? 'plain' : password.scheme;
}

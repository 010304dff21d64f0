import { Injectable } from '@nestjs/common';
import { parseAuditLine } from '../../cipher/audit/audit-line';
import type { AuditEntry } from '../../cipher/audit/audit.entities';
import { TrailReader } from '../../cipher/audit/trail-reader';
import { SharedCommit } from '../../cipher/commit/shared-commit';
import { isUserId } from '../../cipher/erasure/erasure.dto';
import { type Erasure, keyErasureIn, provesDeletion } from '../../cipher/erasure/erasure';
import { Replayer } from '../../cipher/erasure/replayer';
import { Keyring } from '../../cipher/keyring/keyring';
import { USERS_NAMESPACE } from '../../common/access/caller';
import type { Origin } from '../../common/access/origin';
import { OperatorError } from '../../common/base/errors';
import { readLines } from '../../common/files/input-file';
import { findGap } from './export-gaps';
import { ExportLayout } from './export-layout';
import type { ChainPosition } from './export-summary';

export interface ReplayOptions {
  allowGaps?: boolean;
  backupAt?: number;
}

export interface ReplayReport {
  shredded: number;
  usersErased: number;
  /** The export knows of no erasure after this. */
  lastEntryAt: number;
  /** What `allowGaps` let pass. */
  gap?: string;
  /** Deletions that were reported without a shred of the user's keys. */
  unproven: number;
}

interface Scan extends Pick<ReplayReport, 'lastEntryAt' | 'gap' | 'unproven'> {
  userIds: string[];
}

/** Applies the erasures in an audit export to a store restored from before them. */
@Injectable()
export class ShredReplay {
  constructor(
    private readonly keyring: Keyring,
    private readonly commit: SharedCommit,
    private readonly reader: TrailReader,
    private readonly replayer: Replayer,
  ) {}

  /** `eraseUser` answers whether there was such a user. */
  async replay(
    path: string,
    origin: Origin,
    eraseUser: (id: string) => Promise<boolean>,
    { allowGaps, backupAt = 0 }: ReplayOptions,
  ): Promise<ReplayReport> {
    // A first pass, so that a bad file is refused before anything is destroyed.
    const { userIds, ...found } = await this.scan(path, backupAt);
    if (found.gap && !allowGaps)
      throw new OperatorError(
        `${path} is incomplete, as ${found.gap}; give whole exports that reach back to the backup, or add --allow-gaps to go on without the erasures it lacks`,
      );
    let usersErased = 0;
    for (const userId of userIds) if (await eraseUser(userId)) usersErased += 1;
    const read = () => this.erasures(path, userIds);
    const shredded = await this.replayer.replay(origin, { read, isJournal: false });
    const target = found.gap && 'with gaps';
    await this.commit.append([{ origin, operation: 'audit.replay', outcome: 'ok', target }]);
    return { shredded, usersErased, ...found };
  }

  private async scan(path: string, backupAt: number): Promise<Scan> {
    const [reported, shredded, layout] = [new Set<string>(), new Set<string>(), new ExportLayout()];
    let [lastEntryAt, isTorn] = [0, false];
    for await (const entry of this.entries(path, () => (isTorn = true))) {
      const { operation, outcome, target, subjectHash } = entry;
      layout.add(entry);
      lastEntryAt = Math.max(lastEntryAt, entry.occurredAt);
      if (operation === 'user.delete' && outcome === 'ok' && isUserId(target)) reported.add(target);
      if (subjectHash && provesDeletion(entry)) shredded.add(subjectHash.toString('hex'));
    }
    // The shell leaves an empty file when the export fails, and it would pass for "nothing erased".
    if (lastEntryAt === 0)
      throw new OperatorError(
        `${path} is empty, as after an export that failed; give a "fieldkey audit export" that has entries`,
      );
    const userIds = [...reported].filter((id) =>
      shredded.has(this.keyring.hashSubject(USERS_NAMESPACE, id).toString('hex')),
    );
    const gap = isTorn
      ? 'its tail is cut off within the last line'
      : await findGap(layout, (position) => this.storeHolds(position), backupAt);
    return { userIds, lastEntryAt, gap, unproven: reported.size - userIds.length };
  }

  private async storeHolds({ chain, seq }: ChainPosition): Promise<boolean> {
    return (await this.reader.lastSeq(Buffer.from(chain, 'hex'))) >= seq;
  }

  private async *erasures(path: string, userIds: string[]): AsyncGenerator<Erasure> {
    for (const userId of userIds) yield { kind: 'user', userId };
    for await (const entry of this.entries(path)) {
      const erasure = keyErasureIn(entry);
      if (erasure) yield erasure;
    }
  }

  private async *entries(path: string, onTorn?: () => void): AsyncGenerator<AuditEntry> {
    let [number, torn] = [0, 0];
    for await (const line of readLines(path)) {
      number += 1;
      if (line.trim() === '') continue;
      const entry = parseAuditLine(line, this.keyring.auditKey);
      if (entry && !torn) yield entry;
      else if (!torn && number > 1 && /^\{(.*[^}])?$/.test(line.trim())) torn = number;
      else
        throw new OperatorError(
          `line ${torn || number} of ${path} is not an entry of this store; give an unedited "fieldkey audit export" of it`,
        );
    }
    if (torn) onTorn?.();
  }
}

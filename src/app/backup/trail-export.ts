import { Injectable } from '@nestjs/common';
import type { AuditEvent } from '../../cipher/audit/audit-event';
import { formatAuditLine } from '../../cipher/audit/audit-line';
import type { AuditEntry } from '../../cipher/audit/audit.entities';
import { extendChain, newChain } from '../../cipher/audit/chain';
import { TrailReader } from '../../cipher/audit/trail-reader';
import { SharedCommit } from '../../cipher/commit/shared-commit';
import { keyErasureIn } from '../../cipher/erasure/erasure';
import { Keyring } from '../../cipher/keyring/keyring';
import type { Origin } from '../../common/access/origin';
import { OperatorError } from '../../common/base/errors';
import {
  formatSummary,
  positionOf,
  type ExportSummary,
  addToTally,
  type Tally,
} from './export-summary';

/** The last `seq` of each chain when the export began. */
type Ends = Map<string, number>;

@Injectable()
export class TrailExport {
  constructor(
    private readonly reader: TrailReader,
    private readonly keyring: Keyring,
    private readonly commit: SharedCommit,
  ) {}

  /** Reads the trail twice, as the export is on record, with its summary, before a line leaves. */
  async *lines(origin: Origin, from: number, onUnrecorded: () => void): AsyncGenerator<string> {
    const { summary, ends } = await this.scan(from);
    const event: AuditEvent = {
      origin,
      operation: 'audit.export',
      outcome: 'ok',
      target: formatSummary(summary),
    };
    // A failing store is when the export is needed most, to carry erasures over a restore.
    await this.commit.append([event]).catch(onUnrecorded);
    let written = 0;
    let closing: string | undefined;
    for await (const chainId of this.reader.chains()) {
      const end = ends.get(chainId.toString('hex')) ?? 0;
      for await (const page of this.reader.pages(chainId)) {
        const own = page.find(
          ({ entry }) =>
            entry.requestId === origin.requestId && entry.operation === event.operation,
        );
        if (own) closing = formatAuditLine(own.entry, own.previousMac);
        const part = page.filter(({ entry }) => entry.seq <= end && entry.occurredAt >= from);
        written += part.length;
        yield part.map(({ entry, previousMac }) => formatAuditLine(entry, previousMac)).join('');
      }
    }
    if (written !== summary.lines)
      throw new OperatorError('the trail was pruned during this export; export it again');
    yield closing ?? this.unrecordedLine(event);
  }

  private async scan(from: number): Promise<{ summary: ExportSummary; ends: Ends }> {
    const ends: Ends = new Map();
    let tally: Tally = { lines: 0, sum: 0 };
    let omitted: AuditEntry | undefined;
    for await (const chainId of this.reader.chains())
      for await (const page of this.reader.pages(chainId)) {
        for (const { entry } of page)
          if (entry.occurredAt >= from) tally = addToTally(tally, entry);
          else if (mattersToReplay(entry) && entry.occurredAt >= (omitted?.occurredAt ?? 0))
            omitted = entry;
        const last = page.at(-1);
        if (last) ends.set(chainId.toString('hex'), last.entry.seq);
      }
    return { summary: { ...tally, after: omitted && positionOf(omitted) }, ends };
  }

  private unrecordedLine(event: AuditEvent): string {
    const start = newChain();
    const [entry] = extendChain(this.keyring.auditKey, start, [event]);
    return formatAuditLine(entry as AuditEntry, start.mac);
  }
}

function mattersToReplay(entry: AuditEntry): boolean {
  const isDone = entry.outcome === 'ok' && ['user.delete', 'audit.prune'].includes(entry.operation);
  return isDone || keyErasureIn(entry) !== undefined;
}

import { Injectable } from '@nestjs/common';
import { MoreThan } from 'typeorm';
import { Keyring } from '../keyring/keyring';
import { KeysDatabase } from '../platform/database/database';
import { AUDIT_ANCHOR, AUDIT_ENTRY, type AuditAnchor, type AuditEntry } from './audit.entities';
import { anchorSeal, chainStart, entryMac, type Link } from './chain';

interface Fault {
  chain: string;
  seq: number;
  problem: 'removed' | 'edited or reordered';
}

interface CheckedEntry {
  entry: AuditEntry;
  previousMac: Buffer;
  fault?: Fault;
}

interface Verdict {
  chains: number;
  entries: number;
  /** The first fault of each damaged chain. */
  faults: Fault[];
}

const PAGE_SIZE = 1000;

/** Streams the trail and checks it on the way. */
@Injectable()
export class TrailReader {
  constructor(
    private readonly database: KeysDatabase,
    private readonly keyring: Keyring,
  ) {}

  async verify(heads: Iterable<Link>): Promise<Verdict> {
    const faults = new Map<string, Fault>();
    const note = (fault?: Fault) => {
      if (fault && !faults.has(fault.chain)) faults.set(fault.chain, fault);
    };
    let [chains, entries] = [0, 0];
    for await (const chainId of this.chains()) {
      chains += 1;
      for await (const page of this.pages(chainId)) {
        entries += page.length;
        for (const { fault } of page) note(fault);
      }
    }
    for (const head of heads) note(await this.checkHead(head));
    return { chains, entries, faults: [...faults.values()] };
  }

  async *chains(): AsyncGenerator<Buffer> {
    const sql = 'SELECT chain_id FROM audit_entries WHERE chain_id > ? ORDER BY chain_id LIMIT 1';
    for (let after: Buffer = Buffer.alloc(0); ;) {
      const [row] = await this.database.run((session) =>
        session.select<{ chain_id: Buffer }>(sql, [after]),
      );
      if (!row) return;
      yield (after = row.chain_id);
    }
  }

  async *pages(chainId: Buffer): AsyncGenerator<CheckedEntry[]> {
    let previous = chainStart(chainId);
    for (let after = Number.MIN_SAFE_INTEGER; ; after = previous.seq) {
      const entries = await this.database.run(({ manager }) =>
        manager.find<AuditEntry>(AUDIT_ENTRY, {
          where: { chainId, seq: MoreThan(after) },
          order: { seq: 'ASC' },
          take: PAGE_SIZE,
        }),
      );
      const [first] = entries;
      if (!first) return;
      if (first.seq > previous.seq + 1) {
        const anchor = await this.anchor(chainId);
        if (anchor && anchor.seq > previous.seq && anchor.seq < first.seq) previous = anchor;
      }
      yield entries.map((entry) => {
        const checked = { entry, previousMac: previous.mac, fault: this.faultOf(entry, previous) };
        previous = entry;
        return checked;
      });
    }
  }

  private faultOf(entry: AuditEntry, previous: Link): Fault | undefined {
    if (entry.seq > previous.seq + 1) return removedAfter(previous);
    const expected = entryMac(this.keyring.auditKey, previous.mac, entry);
    return expected.equals(entry.mac) ? undefined : edited(entry);
  }

  private async checkHead(head: Link): Promise<Fault | undefined> {
    const { chainId, seq } = head;
    const [entry, last] = await this.database.run(async ({ manager }) => [
      await manager.findOneBy<AuditEntry>(AUDIT_ENTRY, { chainId, seq }),
      await manager.findOne<AuditEntry>(AUDIT_ENTRY, {
        where: { chainId },
        order: { seq: 'DESC' },
      }),
    ]);
    if (entry) return entry.mac.equals(head.mac) ? undefined : edited(entry);
    const anchor = await this.anchor(chainId);
    if (anchor && anchor.seq >= seq) return undefined;
    return removedAfter(last ?? anchor ?? chainStart(chainId));
  }

  /** Without the audit key nobody can seal an anchor, and so pass a removal off as pruning. */
  private async anchor(chainId: Buffer): Promise<Link | undefined> {
    const anchor = await this.database.run(({ manager }) =>
      manager.findOneBy<AuditAnchor>(AUDIT_ANCHOR, { chainId }),
    );
    return anchor?.seal.equals(anchorSeal(this.keyring.auditKey, anchor)) ? anchor : undefined;
  }
}

function removedAfter({ chainId, seq }: Link): Fault {
  return { chain: chainId.toString('hex'), seq: seq + 1, problem: 'removed' };
}

function edited({ chainId, seq }: Link): Fault {
  return { chain: chainId.toString('hex'), seq, problem: 'edited or reordered' };
}

export function describeFault({ chain, seq, problem }: Fault): string {
  return `entry ${seq} of chain ${chain} was ${problem}`;
}

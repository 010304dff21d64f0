import { Injectable } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { MoreThan, Repository } from 'typeorm';
import { nextTurn } from '../../common/scheduling/next-turn';
import { Keyring } from '../keyring/keyring';
import { AuditAnchor, AuditBlock, AuditEntry } from './audit.entities';
import { anchorSeal, chainStart, type Link } from './chain';
import { checkBlock, type CheckedEntry, checkRow } from './entry-check';

const ROWS_PER_PAGE = 1000;
const BLOCKS_PER_PAGE = 50;

/** Streams the trail, in either format, and checks it on the way. */
@Injectable()
export class TrailReader {
  constructor(
    @InjectRepository(AuditEntry, 'keys') private readonly rows: Repository<AuditEntry>,
    @InjectRepository(AuditBlock, 'keys') private readonly blocks: Repository<AuditBlock>,
    @InjectRepository(AuditAnchor, 'keys') private readonly anchors: Repository<AuditAnchor>,
    private readonly keyring: Keyring,
  ) {}

  async *chains(): AsyncGenerator<Buffer> {
    for (let after: Buffer = Buffer.alloc(0); ;) {
      const next = {
        select: { chainId: true },
        where: { chainId: MoreThan(after) },
        order: { chainId: 'ASC' },
      } as const;
      const found = [await this.rows.findOne(next), await this.blocks.findOne(next)];
      const [chainId] = found.flatMap((row) => row?.chainId ?? []).sort((a, b) => a.compare(b));
      if (!chainId) return;
      yield (after = chainId);
    }
  }

  /** A page ends where a block does. */
  async *pages(chainId: Buffer): AsyncGenerator<CheckedEntry[]> {
    const { auditKey } = this.keyring;
    let previous = chainStart(chainId);
    for await (const rows of pagesOf(this.rows, chainId, ROWS_PER_PAGE)) {
      previous = await this.linkBefore(rows, previous);
      yield rows.map((row) => checkRow(auditKey, previous, (previous = row)));
    }
    for await (const blocks of pagesOf(this.blocks, chainId, BLOCKS_PER_PAGE)) {
      previous = await this.linkBefore(blocks, previous);
      yield blocks.flatMap((block) => {
        const checked = checkBlock(auditKey, previous, block);
        previous = { chainId, seq: block.seq + block.entryCount - 1, mac: block.mac };
        return checked;
      });
    }
  }

  /** The number of the chain's last entry, even if it was pruned. 0 for an unknown chain. */
  async lastSeq(chainId: Buffer): Promise<number> {
    const last = { where: { chainId }, order: { seq: 'DESC' } } as const;
    const block = await this.blocks.findOne(last);
    if (block) return block.seq + block.entryCount - 1;
    return ((await this.rows.findOne(last)) ?? (await this.anchor(chainId)))?.seq ?? 0;
  }

  /** Only the audit key can seal an anchor, so nobody else can make a removal look like pruning. */
  async anchor(chainId: Buffer): Promise<Link | undefined> {
    const anchor = await this.anchors.findOneBy({ chainId });
    return anchor?.seal.equals(anchorSeal(this.keyring.auditKey, anchor)) ? anchor : undefined;
  }

  private async linkBefore([first]: Link[], previous: Link): Promise<Link> {
    if (!first || first.seq <= previous.seq + 1) return previous;
    const anchor = await this.anchor(first.chainId);
    return anchor && anchor.seq > previous.seq && anchor.seq < first.seq ? anchor : previous;
  }
}

async function* pagesOf<Row extends Link>(
  table: Repository<Row>,
  chainId: Buffer,
  size: number,
): AsyncGenerator<Row[]> {
  for (let after: number | undefined = Number.MIN_SAFE_INTEGER; after !== undefined;) {
    const page: Row[] = await table
      .createQueryBuilder('entry')
      .where({ chainId, seq: MoreThan(after) })
      .orderBy('entry.seq')
      .limit(size)
      .getMany();
    if (page.length > 0) yield page;
    after = page.at(size - 1)?.seq;
    await nextTurn();
  }
}

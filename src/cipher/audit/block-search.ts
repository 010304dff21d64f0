import { Injectable } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { Between, In, Repository } from 'typeorm';
import { KIB } from '../../common/base/limits';
import { nextTurn } from '../../common/scheduling/next-turn';
import { AuditBlock, type AuditEntry, AuditIndexRow } from './audit.entities';
import { unpackBlock } from './block';
import { indexRows, LAST_TIME, tagsOfKey, tagsOfSubject, timeOf } from './block-index';
import { type Found, newestBefore, newestFirst, SCAN_WINDOW, type Search, startOf } from './search';

/** Blocks in one query. A block has from one entry to a hundred, and from 100 bytes to over 100 KB. */
const FIRST_STEP = 16;
const LARGEST_STEP = 256;
const BYTES_PER_STEP = 256 * KIB;
const ENTRIES_PER_TURN = 2000;

/** Searches the blocks: by time, or through the index for a key or a subject. */
@Injectable()
export class BlockSearch {
  constructor(
    @InjectRepository(AuditBlock, 'keys') private readonly blocks: Repository<AuditBlock>,
    @InjectRepository(AuditIndexRow, 'keys') private readonly index: Repository<AuditIndexRow>,
  ) {}

  async find(search: Search): Promise<Found> {
    const { client, operations, limit } = search;
    const entries: AuditEntry[] = [];
    let [seen, inThisTurn] = [0, 0];
    for await (const block of this.blocksFor(search)) {
      if ((inThisTurn += block.entryCount) > ENTRIES_PER_TURN) {
        await nextTurn();
        inThisTurn = block.entryCount;
      }
      for (const entry of unpackBlock(block).reverse()) {
        if (!isCandidate(entry, search)) continue;
        const isWanted =
          (client ?? entry.client) === entry.client &&
          (operations?.includes(entry.operation) ?? true);
        if (isWanted && entries.push(entry) > limit) return { entries };
        if (++seen === SCAN_WINDOW) return { entries, stoppedAt: entry };
      }
    }
    return { entries };
  }

  /** Newest first. The steps grow while the blocks are small. */
  private async *blocksFor(search: Search): AsyncGenerator<AuditBlock> {
    const { namespace, cipherId, subjectHash } = search;
    const tags = cipherId ? tagsOfKey(cipherId) : subjectHash && tagsOfSubject(subjectHash);
    let { before } = search;
    for (let step = FIRST_STEP; ;) {
      const rest = { ...search, before };
      const query = newestBefore(this.blocks, rest).andWhere({ namespace }).limit(step);
      const times = tags && (await this.timesOf(tags, rest, step));
      if (times?.length === 0) return;
      if (times) query.andWhere({ occurredAt: In(times) });
      const blocks = await query.getMany();
      // After the query, since a server's answers to many searches may arrive together.
      await nextTurn();
      yield* blocks;
      if (blocks.length === step) before = blocks.at(-1);
      else if (times?.length === step) before = startOf(times.at(-1) as number);
      else return;
      const bytes = blocks.reduce((sum, { texts }) => sum + texts.length, 0);
      if (bytes > BYTES_PER_STEP) step = FIRST_STEP;
      else if (2 * bytes <= BYTES_PER_STEP) step = Math.min(2 * step, LARGEST_STEP);
    }
  }

  /** The latest times at which any of the tags was written. */
  private async timesOf(
    tags: number[],
    { namespace, from = 0, before }: Search,
    take: number,
  ): Promise<number[]> {
    const lowest = indexRows(namespace, tags, from);
    const highest = indexRows(namespace, tags, before?.occurredAt ?? LAST_TIME);
    const times = new Set<number>();
    for (const [at, low] of lowest.entries()) {
      const where = { id: Between(low, highest[at] as Buffer) };
      for (const { id } of await this.index.find({ where, order: { id: 'DESC' }, take }))
        times.add(timeOf(id));
    }
    return [...times].sort((a, b) => b - a).slice(0, take);
  }
}

function isCandidate(entry: AuditEntry, { before, cipherId, subjectHash }: Search): boolean {
  const has = (wanted: Buffer | undefined, own: Buffer | null) =>
    !wanted || own?.equals(wanted) === true;
  const isOldEnough = !before || newestFirst(before, entry) < 0;
  return isOldEnough && has(cipherId, entry.cipherId) && has(subjectHash, entry.subjectHash);
}

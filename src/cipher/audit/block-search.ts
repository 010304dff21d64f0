import { Injectable } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { In, Repository } from 'typeorm';
import { KIB } from '../../common/base/limits';
import { KeysDatabase } from '../../common/database/database';
import { nextTurn } from '../../common/scheduling/next-turn';
import { AuditBlock, type AuditEntry, type AuditIndexRow } from './audit.entities';
import { unpackBlock } from './block';
import { indexRows, LAST_TIME, tagsOfKey, tagsOfSubject, timeOf } from './block-index';
import {
  type Condition,
  type Found,
  newestBefore,
  newestFirst,
  SCAN_WINDOW,
  type Search,
  startOf,
} from './search';

/** Blocks in one query. A block has from one entry to a hundred, and from 100 bytes to over 100 KB. */
const FIRST_STEP = 16;
const LARGEST_STEP = 256;
const BYTES_PER_STEP = 256 * KIB;
const ENTRIES_PER_TURN = 2000;
const TAGS_PER_QUERY = 50;

/** Searches the blocks: by time, or through the index for a key or a subject. */
@Injectable()
export class BlockSearch {
  constructor(
    @InjectRepository(AuditBlock, 'keys') private readonly blocks: Repository<AuditBlock>,
    private readonly database: KeysDatabase,
  ) {}

  async find(search: Search): Promise<Found> {
    const { client, operations, accepts, limit } = search;
    const isCandidate = candidatesOf(search);
    const entries: AuditEntry[] = [];
    let [seen, inThisTurn] = [0, 0];
    for await (const block of this.blocksFor(search)) {
      if ((inThisTurn += block.entryCount) > ENTRIES_PER_TURN) {
        await nextTurn();
        inThisTurn = block.entryCount;
      }
      for (const entry of unpackBlock(block).reverse()) {
        if (!isCandidate(entry)) continue;
        const isWanted =
          (client ?? entry.client) === entry.client &&
          (operations?.includes(entry.operation) ?? true) &&
          (accepts?.(entry) ?? true);
        if (isWanted && entries.push(entry) > limit) return { entries };
        if (++seen === SCAN_WINDOW) return { entries, stoppedAt: entry };
      }
    }
    return { entries };
  }

  /** Newest first. The steps grow while the blocks are small. */
  private async *blocksFor(search: Search): AsyncGenerator<AuditBlock> {
    const { namespace, cipherIds, subjectHash } = search;
    const tags = cipherIds
      ? [...new Set(cipherIds.flatMap(tagsOfKey))]
      : subjectHash && tagsOfSubject(subjectHash);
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
    const times = new Set<number>();
    for (let at = 0; at < tags.length; at += TAGS_PER_QUERY) {
      if (at > 0) await nextTurn();
      const some = tags.slice(at, at + TAGS_PER_QUERY);
      const highest = indexRows(namespace, some, before?.occurredAt ?? LAST_TIME);
      const bounds = indexRows(namespace, some, from).flatMap((low, n) => [low, highest[n]]);
      const newest = `SELECT id FROM audit_index WHERE id BETWEEN ? AND ? ORDER BY id DESC LIMIT ${take}`;
      const sql = some.map((_, n) => `SELECT id FROM (${newest}) tag${n}`).join(' UNION ALL ');
      for (const { id } of await this.database.query<AuditIndexRow[]>(sql, bounds))
        times.add(timeOf(id));
    }
    return [...times].sort((a, b) => b - a).slice(0, take);
  }
}

function candidatesOf({ before, cipherIds, subjectHash }: Search): Condition {
  const keys = cipherIds && new Set(cipherIds.map((id) => id.toString('latin1')));
  return (entry) =>
    (!before || newestFirst(before, entry) < 0) &&
    (!keys || keys.has(entry.cipherId?.toString('latin1') ?? '')) &&
    (!subjectHash || entry.subjectHash?.equals(subjectHash) === true);
}

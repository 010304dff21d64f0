import { Column, Entity, Index, PrimaryColumn } from 'typeorm';

/** What one client did in one minute, quarter of an hour or hour, as far as one chain has it. */
@Entity('activity_counts', { withoutRowid: true })
@Index('activity_counts_by_chain', ['chainId', 'firstSeq'])
export class ActivityCount {
  @PrimaryColumn('int') spanMs!: number;
  @PrimaryColumn('varchar', { length: 64 }) namespace!: string;
  @PrimaryColumn('bigint') startedAt!: number;
  @PrimaryColumn('varchar', { length: 64 }) client!: string;
  @PrimaryColumn('varchar', { length: 16 }) kind!: string;
  @PrimaryColumn('varbinary', { length: 8 }) chainId!: Buffer;
  /** Tells whether a prune has taken any of these entries. */
  @Column('bigint') firstSeq!: number;
  /** An entry about several values counts as that many. */
  @Column('bigint') entries!: number;
}

/** The counts of a chain cover the entries after `prunedSeq`, up to `countedSeq`. */
@Entity('activity_cursors')
export class ActivityCursor {
  @PrimaryColumn('varbinary', { length: 8 }) chainId!: Buffer;
  @Column('bigint') prunedSeq!: number;
  @Column('bigint') countedSeq!: number;
}

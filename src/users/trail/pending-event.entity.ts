import { Column, Entity, Index, PrimaryColumn } from 'typeorm';
import type { Outcome } from '../../common/access/operations';
import type { UserOperation } from '../../common/access/user-operations';

/** An event whose arrival in the audit trail is not yet confirmed. */
@Entity('pending_events')
@Index('pending_events_by_due_time', ['dueAt'])
export class PendingEvent {
  @PrimaryColumn('varchar', { length: 36 }) id!: string;
  @Column('bigint') occurredAt!: number;
  @Column('varchar', { length: 64 }) requestId!: string;
  @Column('varchar', { length: 128, nullable: true }) actor!: string | null;
  @Column('varchar', { length: 32 }) operation!: UserOperation;
  @Column('varchar', { length: 32 }) outcome!: Outcome;
  /** Separated by commas. Each user gets an entry; with none, there is one entry about nobody. */
  @Column('text') userIds!: string;
  @Column('varchar', { length: 255, nullable: true }) reason!: string | null;
  /** In the future while some process is delivering it. */
  @Column('bigint') dueAt!: number;
  /** A random id, by which that process finds the rows that it claimed. */
  @Column('varchar', { length: 36, nullable: true }) claim!: string | null;
}

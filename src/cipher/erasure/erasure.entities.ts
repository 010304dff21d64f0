import { Column, Entity, Index, PrimaryColumn } from 'typeorm';

/** Only for a namespace that was given settings. */
@Entity('namespaces')
export class NamespaceRow {
  @PrimaryColumn('varchar', { length: 64 }) name!: string;
  @Column('bigint') undoWindowMs!: number;
  /** 0 or 1. */
  @Column('int') requiresSubject!: number;
}

/** Only for a namespace whose clients may keep leased keys. */
@Entity('lease_times')
export class LeaseTime {
  @PrimaryColumn('varchar', { length: 64 }) name!: string;
  @Column('int') seconds!: number;
}

abstract class WindowedShred {
  @PrimaryColumn('varbinary', { length: 16 }) id!: Buffer;
  @PrimaryColumn('bigint') destroyAt!: number;
  @Column('varchar', { length: 64 }) namespace!: string;
  @Column('varbinary', { length: 16, nullable: true }) subjectHash!: Buffer | null;
  @Column('varchar', { length: 64 }) client!: string;
  @Column('varchar', { length: 64 }) requestId!: string;
  @Column('bigint') shreddedAt!: number;
}

/** A shred that can still be undone. A key may wait under several. */
@Entity('waiting_keys', { withoutRowid: true })
@Index('waiting_keys_by_end', ['destroyAt'])
@Index('waiting_keys_by_subject', ['subjectHash'])
export class WaitingShred extends WindowedShred {
  /** The end that it was given under a wrong clock, if that has been corrected. */
  @Column('bigint', { nullable: true }) firstDestroyAt!: number | null;
  /** 0 for a subject as such, and for a key that only another backup may have. */
  @Column('int', { default: 1 }) hasKey!: number;
}

/** A shred whose key has been destroyed, kept for a while to tell an undo that it is too late. */
@Entity('ended_shreds', { withoutRowid: true })
@Index('ended_shreds_by_end', ['destroyAt'])
export class EndedShred extends WindowedShred {}

/** An undo that is under way. */
@Entity('undo_leases')
export class UndoLease {
  @PrimaryColumn('varbinary', { length: 16 }) id!: Buffer;
  @Column('varchar', { length: 64 }) namespace!: string;
  @Column('bigint') beganAt!: number;
  @Column('bigint') endsAt!: number;
}

/** An open shred of the journal that this store has applied, so its later keys are not covered. */
@Entity('applied_shreds', { withoutRowid: true })
export class AppliedShred {
  @PrimaryColumn('varbinary', { length: 16 }) nonce!: Buffer;
}

/** An expiry or the end of a window that was set while the clock was in doubt. */
@Entity('provisional_deadlines', { withoutRowid: true })
export class ProvisionalDeadline {
  @PrimaryColumn('varbinary', { length: 16 }) id!: Buffer;
  @PrimaryColumn('bigint') endsAt!: number;
}

/** Kept, so that no journal or export that has the shred but not its undo can repeat it. */
@Entity('undone_shreds')
export class UndoneShred {
  @PrimaryColumn('varbinary', { length: 16 }) id!: Buffer;
  @PrimaryColumn('bigint') destroyAt!: number;
}

/** How much of one journal file the store has applied. A restore takes this back too. */
@Entity('journal_cursors')
export class JournalCursor {
  @PrimaryColumn('varchar', { length: 64 }) file!: string;
  @Column('int') entries!: number;
  /** The file's size and change time then. While they hold, it need not be read. */
  @Column('varchar', { length: 64 }) stamp!: string;
}

@Entity('erased_users')
@Index('erased_users_by_id', ['userId'], { unique: true })
export class ErasedUser {
  @PrimaryColumn('bigint') seq!: number;
  @Column('varchar', { length: 36 }) userId!: string;
  /** Random, as a restored store gives out the same numbers again. */
  @Column('varchar', { length: 16 }) nonce!: string;
}

export const THE_ROW = { id: 1 };

/** One row, made by the migration. */
@Entity('erasure_state')
export class ErasureState {
  @PrimaryColumn('int') id!: number;
  @Column('bigint') erasedUsers!: number;
  /** JSON, of TrustedClock. */
  @Column('varchar', { length: 255, nullable: true }) clock!: string | null;
  /** JSON, of a finalization that has not ended. */
  @Column('varchar', { length: 255, nullable: true }) finalizing!: string | null;
  @Column('bigint', { nullable: true }) finalBefore!: number | null;
  @Column('varchar', { length: 64, nullable: true }) journalId!: string | null;
  /** 1 once the store has been opened without its journal, until it has applied that again. */
  @Column('int', { default: 0 }) journalUnset!: number;
}

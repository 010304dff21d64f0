import { Column, Entity, Index, PrimaryColumn } from 'typeorm';

/** A legal hold, which forbids erasing a subject, or a closure, which forbids storing for them. */
@Entity('restrictions')
@Index('restrictions_by_subject', ['subjectHash', 'kind'])
@Index('restrictions_by_namespace', ['namespace', 'kind', 'id'])
export class Restriction {
  @PrimaryColumn('varbinary', { length: 16 }) id!: Buffer;
  @Column('varchar', { length: 8 }) kind!: 'hold' | 'closure';
  @Column('varchar', { length: 64 }) namespace!: string;
  @Column('varbinary', { length: 16 }) subjectHash!: Buffer;
  @Column('varchar', { length: 64 }) client!: string;
  @Column('varchar', { length: 64 }) requestId!: string;
  @Column('bigint') placedAt!: number;
  /** These three are for a hold. Without a category it covers all of the subject's keys. */
  @Column('varchar', { length: 500, nullable: true }) reason!: string | null;
  @Column('varchar', { length: 64, nullable: true }) category!: string | null;
  @Column('varbinary', { length: 5, nullable: true }) categoryTag!: Buffer | null;
  /** For a closure: the end of its shred's undo window. */
  @Column('bigint', { nullable: true }) destroyAt!: number | null;
}

/** Kept, so that a journal which is read in any order cannot place it again. */
@Entity('lifted_restrictions', { withoutRowid: true })
export class LiftedRestriction {
  @PrimaryColumn('varbinary', { length: 16 }) id!: Buffer;
}

/** One of 256 rows that holds and shreds write, by the first byte of their subject's hash. */
@Entity('subject_locks')
export class SubjectLock {
  @PrimaryColumn('int') id!: number;
  @Column('bigint') uses!: number;
}

/** A namespace in which a subject has been closed, or is about to be. */
@Entity('closing_namespaces')
export class ClosingNamespace {
  @PrimaryColumn('varchar', { length: 64 }) name!: string;
}

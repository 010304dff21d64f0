import { Column, Entity, PrimaryColumn } from 'typeorm';

/** One row: how far this database has applied the cipher side's list of erased users. */
@Entity('erasure_cursor')
export class ErasureCursor {
  @PrimaryColumn('int') id!: number;
  @Column('varchar', { length: 64 }) place!: string;
}

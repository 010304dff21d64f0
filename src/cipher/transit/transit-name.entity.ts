import { Column, Entity, PrimaryColumn } from 'typeorm';

/** What is kept of the description of a key that came from Vault. No other name has a row. */
@Entity('transit_names')
export class TransitName {
  @PrimaryColumn('varchar', { length: 64 }) namespace!: string;
  /** With its mount, as `fullNameOf` gives it. */
  @PrimaryColumn('varchar', { length: 120 }) name!: string;
  /** The version that new values carry: the one after Vault's last. */
  @Column('int') latestVersion!: number;
  @Column('int') isDerived!: number;
  /** A key that was convergent is `expected` to be so, until the operator has `waived` that. */
  @Column('varchar', { length: 16 }) convergence!: 'none' | 'expected' | 'waived';
}

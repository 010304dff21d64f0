import { Column, Entity, ForeignKey, Index, PrimaryColumn } from 'typeorm';
import { Account } from '../login/login.entities';

@Entity('identities')
@Index('identities_by_idcard', ['idcardIndex', 'userId'])
@ForeignKey(() => Account, ['userId'], ['id'], { name: 'identities_need_account' })
export class IdentityRow {
  @PrimaryColumn('varchar', { length: 36 }) userId!: string;
  @Column('text') nameMasked!: string;
  @Column('text') nameCipherText!: string;
  @Column('varchar', { length: 36 }) nameCipherId!: string;
  @Column('varchar', { length: 64 }) idcardMasked!: string;
  @Column('text') idcardCipherText!: string;
  @Column('varchar', { length: 36 }) idcardCipherId!: string;
  /** Null under a query password: whoever holds the index key could guess the number through it. */
  @Column('varchar', { length: 64, nullable: true }) idcardIndex!: string | null;
  /** How the query password is stretched; null if there is none. */
  @Column('varchar', { length: 128, nullable: true }) queryKdf!: string | null;
  @Column('int') revision!: number;
}

/** Keys that are still to be shredded. Written in the transaction that stopped using them. */
@Entity('pending_shreds')
export class PendingShred {
  @PrimaryColumn('varchar', { length: 36 }) id!: string;
  @Column('varchar', { length: 36 }) userId!: string;
  /** Separated by commas. Null when the user was deleted and all their keys must go. */
  @Column('varchar', { length: 255, nullable: true }) cipherIds!: string | null;
  @Column('varchar', { length: 128, nullable: true }) actor!: string | null;
}

import { Column, Entity, PrimaryColumn } from 'typeorm';

@Entity('clients')
export class ClientRow {
  @PrimaryColumn('varchar', { length: 64 }) name!: string;
  @Column('varchar', { length: 64 }) namespace!: string;
  /** Separated by commas. */
  @Column('varchar', { length: 255 }) scopes!: string;
  @Column('varchar', { length: 64, nullable: true }) tokenHash!: string | null;
  @Column('varchar', { length: 64, nullable: true }) previousTokenHash!: string | null;
  @Column('bigint', { nullable: true }) previousTokenExpiresAt!: number | null;
  @Column('varchar', { length: 255, nullable: true }) certificateName!: string | null;
  @Column('int', { nullable: true }) rateLimit!: number | null;
  @Column('int', { nullable: true }) readsPerHour!: number | null;
  /** Separated by commas. Null for a client that reaches every value of its namespace. */
  @Column('varchar', { length: 1000, nullable: true }) categories!: string | null;
  /** An `Identity`, as JSON. */
  @Column('text', { nullable: true }) identity!: string | null;
  /** 1 if `apply` has listed it, and so may prune it. */
  @Column('int', { default: 0 }) isDeclared!: number;
  @Column('bigint') createdAt!: number;
  @Column('bigint', { nullable: true }) revokedAt!: number | null;
}

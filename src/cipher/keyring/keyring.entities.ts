import { Column, Entity, Index, PrimaryColumn } from 'typeorm';

export type Purpose = 'wrapping' | 'audit' | 'index';

@Entity('keyring_keys')
@Index('keyring_keys_by_version', ['purpose', 'version'], { unique: true })
export class KeyringRow {
  @PrimaryColumn('varbinary', { length: 8 }) id!: Buffer;
  @Column('varchar', { length: 16 }) purpose!: Purpose;
  @Column('int') version!: number;
  @Column('varchar', { length: 16 }) rootFingerprint!: string;
  @Column('varbinary', { length: 8192 }) wrappedKey!: Buffer;
  @Column('bigint') createdAt!: number;
}

/** One row, which every change to the keyring writes first. */
@Entity('keyring_state')
export class KeyringState {
  @PrimaryColumn('int') id!: number;
  @Column('int') revision!: number;
}

/** A root key that the store no longer uses. It still opens the backups made under it. */
@Entity('former_root_keys')
export class FormerRootKey {
  @PrimaryColumn('varchar', { length: 16 }) fingerprint!: string;
  /** Null for a local key. */
  @Column('varchar', { length: 2048, nullable: true }) name!: string | null;
  @Column('int') version!: number;
  @Column('bigint') retiredAt!: number;
}

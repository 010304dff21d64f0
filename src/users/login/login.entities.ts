import { Column, Entity, ForeignKey, Index, PrimaryColumn } from 'typeorm';

export type StoredPassword = Pick<Account, 'passwordHash' | 'passwordScheme' | 'passwordSalt'>;

@Entity('accounts')
@Index('accounts_by_username', ['usernameKey'], { unique: true })
@Index('accounts_by_role', ['role'])
export class Account {
  @PrimaryColumn('varchar', { length: 36 }) id!: string;
  @Column('varchar', { length: 64 }) username!: string;
  @Column('varbinary', { length: 512 }) usernameKey!: Buffer;
  /** Always a BCrypt string. */
  @Column('varchar', { length: 60 }) passwordHash!: string;
  /** What went into BCrypt: the password, or for an imported user something made from it. */
  @Column('varchar', { length: 32 }) passwordScheme!: string;
  @Column('varchar', { length: 255, nullable: true }) passwordSalt!: string | null;
  @Column('varchar', { length: 16 }) role!: 'user' | 'admin';
  /** Raising it ends every session. */
  @Column('int') sessionEpoch!: number;
  @Column('bigint') createdAt!: number;
}

/** Names the admin who chose an account's password. */
@Entity('password_resets')
@ForeignKey(() => Account, ['userId'], ['id'], {
  name: 'password_resets_need_account',
  onDelete: 'CASCADE',
})
export class PasswordReset {
  @PrimaryColumn('varchar', { length: 36 }) userId!: string;
  /** The row counts while this is the account's `sessionEpoch`, which a new password raises. */
  @Column('int') epoch!: number;
  @Column('varchar', { length: 64 }) admin!: string;
}

@Entity('sessions')
@Index('sessions_by_expiry', ['expiresAt'])
export class SessionRow {
  @PrimaryColumn('varchar', { length: 36 }) id!: string;
  @Column('varchar', { length: 36 }) userId!: string;
  @Column('int') epoch!: number;
  @Column('bigint') expiresAt!: number;
}

@Entity('attempts')
@Index('attempts_by_expiry', ['expiresAt'])
export class AttemptsRow {
  @PrimaryColumn('varbinary', { length: 32 }) id!: Buffer;
  @Column('int') failures!: number;
  @Column('bigint') lockedUntil!: number;
  /** While in the future, the try that set the lock may still turn out right. */
  @Column('bigint') checkingUntil!: number;
  @Column('bigint') expiresAt!: number;
}

@Entity('service_secrets')
export class SecretRow {
  @PrimaryColumn('varchar', { length: 32 }) name!: string;
  @Column('text') cipherText!: string;
  @Column('varchar', { length: 36 }) cipherId!: string;
}

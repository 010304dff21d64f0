import { EntitySchema } from 'typeorm';
import type { ColumnTypes } from '../platform/database/dialect';

export interface StoredPassword {
  /** Always a BCrypt string. */
  passwordHash: string;
  /** What went into BCrypt: the password, or for an imported user something made from it. */
  passwordScheme: string;
  passwordSalt: string | null;
}

export interface Account extends StoredPassword {
  id: string;
  username: string;
  usernameKey: Buffer;
  role: 'user' | 'admin';
  /** Raising it ends every session. */
  sessionEpoch: number;
  createdAt: number;
}

interface SessionRow {
  id: string;
  userId: string;
  epoch: number;
  expiresAt: number;
}

export interface AttemptsRow {
  id: Buffer;
  failures: number;
  lockedUntil: number;
  /** While in the future, the try that set the lock may still turn out right. */
  checkingUntil: number;
  expiresAt: number;
}

export interface SecretRow {
  name: string;
  cipherText: string;
  cipherId: string;
}

export const ACCOUNT = 'Account';
export const SESSION = 'Session';
export const ATTEMPTS = 'Attempts';
export const SERVICE_SECRET = 'ServiceSecret';

export function loginEntities(type: ColumnTypes): EntitySchema[] {
  const id = { ...type.text(36), primary: true };
  return [
    new EntitySchema<Account>({
      name: ACCOUNT,
      tableName: 'accounts',
      columns: {
        id,
        username: type.text(64),
        usernameKey: type.bytes(512),
        passwordHash: type.text(60),
        passwordScheme: type.text(32),
        passwordSalt: { ...type.text(255), nullable: true },
        role: type.text(16),
        sessionEpoch: type.integer,
        createdAt: type.bigInteger,
      },
      indices: [
        { name: 'accounts_by_username', columns: ['usernameKey'], unique: true },
        { name: 'accounts_by_role', columns: ['role'] },
      ],
    }),
    new EntitySchema<SessionRow>({
      name: SESSION,
      tableName: 'sessions',
      columns: { id, userId: type.text(36), epoch: type.integer, expiresAt: type.bigInteger },
      indices: [{ name: 'sessions_by_expiry', columns: ['expiresAt'] }],
    }),
    new EntitySchema<AttemptsRow>({
      name: ATTEMPTS,
      tableName: 'attempts',
      columns: {
        id: { ...type.bytes(32), primary: true },
        failures: type.integer,
        lockedUntil: type.bigInteger,
        checkingUntil: type.bigInteger,
        expiresAt: type.bigInteger,
      },
      indices: [{ name: 'attempts_by_expiry', columns: ['expiresAt'] }],
    }),
    new EntitySchema<SecretRow>({
      name: SERVICE_SECRET,
      tableName: 'service_secrets',
      columns: {
        name: { ...type.text(32), primary: true },
        cipherText: type.longText,
        cipherId: type.text(36),
      },
    }),
  ];
}

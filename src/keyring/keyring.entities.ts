import { EntitySchema } from 'typeorm';
import type { ColumnTypes } from '../platform/database/dialect';

export type Purpose = 'wrapping' | 'audit' | 'index';

export interface KeyringRow {
  id: Buffer;
  purpose: Purpose;
  version: number;
  rootFingerprint: string;
  wrappedKey: Buffer;
  createdAt: number;
}

export const KEYRING_KEY = 'KeyringKey';

export function keyringEntities(type: ColumnTypes): EntitySchema[] {
  return [
    new EntitySchema<KeyringRow>({
      name: KEYRING_KEY,
      tableName: 'keyring_keys',
      columns: {
        id: { ...type.bytes(8), primary: true },
        purpose: type.text(16),
        version: type.integer,
        rootFingerprint: type.text(16),
        wrappedKey: type.bytes(80),
        createdAt: type.bigInteger,
      },
      indices: [{ name: 'keyring_keys_by_version', columns: ['purpose', 'version'], unique: true }],
    }),
    new EntitySchema({
      name: 'KeyringState',
      tableName: 'keyring_state',
      columns: { id: { ...type.integer, primary: true }, revision: type.integer },
    }),
  ];
}

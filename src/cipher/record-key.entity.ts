import { EntitySchema } from 'typeorm';
import { KEYRING_KEY } from '../keyring/keyring.entities';
import type { ColumnTypes } from '../platform/database/dialect';

export interface LiveKeyRow {
  id: Buffer;
  namespace: string;
  scheme: number;
  wrappingKeyId: Buffer;
  wrappedKey: Buffer;
  subjectHash: Buffer | null;
  expiresAt: number | null;
  destroyedAt: null;
}

/** What a destroyed key leaves, so that "erased" differs from "lost". */
export interface Tombstone {
  id: Buffer;
  namespace: string;
  subjectHash: null;
  destroyedAt: number;
}

export type KeyRow = LiveKeyRow | Tombstone;

export function recordKeyEntity(type: ColumnTypes): EntitySchema {
  return new EntitySchema<LiveKeyRow>({
    name: 'RecordKey',
    tableName: 'record_keys',
    columns: {
      id: { ...type.bytes(16), primary: true },
      namespace: type.text(64),
      scheme: { ...type.integer, nullable: true },
      wrappingKeyId: { ...type.bytes(8), nullable: true },
      wrappedKey: { ...type.bytes(80), nullable: true },
      subjectHash: { ...type.bytes(16), nullable: true },
      expiresAt: { ...type.bigInteger, nullable: true },
      destroyedAt: { ...type.bigInteger, nullable: true },
    },
    indices: [
      { name: 'record_keys_by_wrapping_key', columns: ['wrappingKeyId', 'id'] },
      { name: 'record_keys_by_subject', columns: ['subjectHash'] },
      { name: 'record_keys_by_expiry', columns: ['expiresAt'] },
    ],
    foreignKeys: [
      {
        name: 'record_keys_need_wrapping_key',
        target: KEYRING_KEY,
        columnNames: ['wrappingKeyId'],
        referencedColumnNames: ['id'],
      },
    ],
  });
}

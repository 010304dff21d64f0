import { EntitySchema } from 'typeorm';
import { ACCOUNT } from '../login/login.entities';
import type { ColumnTypes } from '../platform/database/dialect';

export interface IdentityRow {
  userId: string;
  nameMasked: string;
  nameCipherText: string;
  nameCipherId: string;
  idcardMasked: string;
  idcardCipherText: string;
  idcardCipherId: string;
  /** Null under a query password: whoever holds the index key could guess the number through it. */
  idcardIndex: string | null;
  /** How the query password is stretched; null if there is none. */
  queryKdf: string | null;
  revision: number;
}

/** Keys that no row needs any more. Written with the change that made them so. */
export interface PendingShred {
  id: string;
  userId: string;
  /** Separated by commas. Null when the user was deleted and all their keys must go. */
  cipherIds: string | null;
  actor: string | null;
}

export const IDENTITY = 'Identity';
export const PENDING_SHRED = 'PendingShred';

export function userEntities(type: ColumnTypes): EntitySchema[] {
  const uuid = type.text(36);
  return [
    new EntitySchema<IdentityRow>({
      name: IDENTITY,
      tableName: 'identities',
      columns: {
        userId: { ...uuid, primary: true },
        nameMasked: type.longText,
        nameCipherText: type.longText,
        nameCipherId: uuid,
        idcardMasked: type.text(64),
        idcardCipherText: type.longText,
        idcardCipherId: uuid,
        idcardIndex: { ...type.text(64), nullable: true },
        queryKdf: { ...type.text(128), nullable: true },
        revision: type.integer,
      },
      indices: [{ name: 'identities_by_idcard', columns: ['idcardIndex', 'userId'] }],
      foreignKeys: [
        {
          name: 'identities_need_account',
          target: ACCOUNT,
          columnNames: ['userId'],
          referencedColumnNames: ['id'],
        },
      ],
    }),
    new EntitySchema<PendingShred>({
      name: PENDING_SHRED,
      tableName: 'pending_shreds',
      columns: {
        id: { ...uuid, primary: true },
        userId: uuid,
        cipherIds: { ...type.text(255), nullable: true },
        actor: { ...type.text(128), nullable: true },
      },
    }),
  ];
}

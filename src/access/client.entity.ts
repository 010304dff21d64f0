import { EntitySchema } from 'typeorm';
import type { ColumnTypes } from '../platform/database/dialect';

export interface ClientRow {
  name: string;
  namespace: string;
  /** Separated by commas. */
  scopes: string;
  tokenHash: string | null;
  previousTokenHash: string | null;
  previousTokenExpiresAt: number | null;
  certificateName: string | null;
  rateLimit: number | null;
  createdAt: number;
  revokedAt: number | null;
}

export const CLIENT = 'Client';

export function clientEntity(type: ColumnTypes): EntitySchema {
  return new EntitySchema<ClientRow>({
    name: CLIENT,
    tableName: 'clients',
    columns: {
      name: { ...type.text(64), primary: true },
      namespace: type.text(64),
      scopes: type.text(255),
      tokenHash: { ...type.text(64), nullable: true },
      previousTokenHash: { ...type.text(64), nullable: true },
      previousTokenExpiresAt: { ...type.bigInteger, nullable: true },
      certificateName: { ...type.text(255), nullable: true },
      rateLimit: { ...type.integer, nullable: true },
      createdAt: type.bigInteger,
      revokedAt: { ...type.bigInteger, nullable: true },
    },
  });
}

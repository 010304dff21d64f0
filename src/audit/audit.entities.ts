import { EntitySchema } from 'typeorm';
import type { ColumnTypes } from '../platform/database/dialect';

export interface AuditEntry {
  chainId: Buffer;
  seq: number;
  occurredAt: number;
  namespace: string | null;
  client: string;
  actor: string | null;
  reason: string | null;
  operation: string;
  cipherId: Buffer | null;
  subjectHash: Buffer | null;
  target: string | null;
  outcome: string;
  requestId: string;
  mac: Buffer;
}

/** Stands for the pruned start of a chain: its last entry's place and MAC. */
export interface AuditAnchor extends Pick<AuditEntry, 'chainId' | 'seq' | 'mac'> {
  seal: Buffer;
}

export const AUDIT_ENTRY = 'AuditEntry';
export const AUDIT_ANCHOR = 'AuditAnchor';

export function auditEntities(type: ColumnTypes): EntitySchema[] {
  const chainId = { ...type.bytes(8), primary: true };
  return [
    new EntitySchema<AuditEntry>({
      name: AUDIT_ENTRY,
      tableName: 'audit_entries',
      withoutRowid: true,
      columns: {
        chainId,
        seq: { ...type.bigInteger, primary: true },
        occurredAt: type.bigInteger,
        namespace: { ...type.text(64), nullable: true },
        client: type.text(64),
        actor: { ...type.text(128), nullable: true },
        reason: { ...type.text(500), nullable: true },
        operation: type.text(32),
        cipherId: { ...type.bytes(16), nullable: true },
        subjectHash: { ...type.bytes(16), nullable: true },
        target: { ...type.text(128), nullable: true },
        outcome: type.text(32),
        requestId: type.text(64),
        mac: type.bytes(32),
      },
      indices: [
        { name: 'audit_entries_by_namespace', columns: ['namespace', 'occurredAt'] },
        { name: 'audit_entries_by_cipher_id', columns: ['cipherId', 'occurredAt'] },
        { name: 'audit_entries_by_subject', columns: ['subjectHash', 'occurredAt'] },
      ],
    }),
    new EntitySchema<AuditAnchor>({
      name: AUDIT_ANCHOR,
      tableName: 'audit_anchors',
      columns: { chainId, seq: type.bigInteger, mac: type.bytes(32), seal: type.bytes(32) },
    }),
  ];
}

import type { ErrorCode } from '../base/errors';
import { USER_OPERATIONS } from './user-operations';

/** What the audit trail can record. */
export const OPERATIONS = [
  'encrypt',
  'decrypt',
  'shred',
  'expire',
  'subject.keys',
  'subject.check',
  'blind-index',
  'client.create',
  'client.list',
  'client.rotate',
  'client.revoke',
  'client.set',
  'namespace.set',
  'namespace.list',
  'erasure.list',
  'erasure.undo',
  'erasure.destroy',
  'erasure.finalize',
  'erasure.status',
  'erasure.reschedule',
  'erasure.journal-loss',
  'erasure.journal-prune',
  'erasure.journal-move',
  'keys.status',
  'keys.rotate',
  'keys.destroy-version',
  'keys.verify',
  'keys.import',
  'root.rotate',
  'root.split',
  'audit.verify',
  'audit.export',
  'audit.prune',
  'audit.replay',
  'audit.probe',
  'audit.search',
  'audit.event',
  'budget.draw',
  'backup',
  'restore',
  'store.copy',
  ...USER_OPERATIONS,
] as const;

export type Operation = (typeof OPERATIONS)[number];

export type Outcome = 'ok' | 'failed' | ErrorCode;

import { randomUUID } from 'node:crypto';
import type { ErrorCode } from '../platform/errors';

/** What the user module reports, since the cipher service cannot see it happen. */
export const USER_OPERATIONS = [
  'user.reveal',
  'user.unlock',
  'user.delete',
  'user.password-reset',
  'admin.create',
  'admin.list',
  'admin.remove',
  'users.import',
  'users.export',
  'migrate',
] as const;

export const OPERATIONS = [
  'encrypt',
  'decrypt',
  'shred',
  'expire',
  'blind-index',
  'client.create',
  'client.list',
  'client.rotate',
  'client.revoke',
  'keys.status',
  'keys.rotate',
  'keys.destroy-version',
  'keys.verify',
  'keys.import',
  'root.rotate',
  'audit.verify',
  'audit.export',
  'audit.prune',
  'audit.replay',
  'audit.probe',
  'backup',
  'restore',
  ...USER_OPERATIONS,
] as const;

export type Operation = (typeof OPERATIONS)[number];

export type UserOperation = (typeof USER_OPERATIONS)[number];

export type Outcome = 'ok' | 'failed' | ErrorCode;

/** No API client can have a name in brackets. */
export const BUILT_IN_CLIENTS = { service: '(service)', cli: '(cli)', users: '(users)' } as const;

/** Who asked for something. */
export interface Origin {
  /** Null for what concerns the whole store. */
  namespace: string | null;
  client: string;
  requestId: string;
  actor?: string;
}

export interface ClientOrigin extends Origin {
  namespace: string;
}

/** Has no room for a value or an AAD. */
export interface AuditEvent {
  origin: Origin;
  operation: Operation;
  outcome: Outcome;
  actor?: string;
  reason?: string;
  cipherId?: Buffer;
  subjectHash?: Buffer | null;
  /** What else was acted on: a client, a user id, an index, a key version. */
  target?: string;
}

export function serviceOrigin(namespace: string | null): Origin {
  return { namespace, client: BUILT_IN_CLIENTS.service, requestId: randomUUID() };
}

import type { Operation, Outcome } from '../../common/access/operations';
import type { Origin } from '../../common/access/origin';

/** It has no field for a value or an AAD, so neither can reach the trail. */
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

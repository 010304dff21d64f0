import { type EntityManager, LessThanOrEqual, MoreThan } from 'typeorm';
import { MINUTE } from '../../common/base/time';
import { UndoLease } from './erasure.entities';

// While an undo runs, no window of its namespace ends, so one that began in time brings all back.
// If it is killed, the same command may take over its lease, and with it the time that it began.

const LEASE_MS = 10 * MINUTE;

export async function takeLease(
  manager: EntityManager,
  id: Buffer,
  namespace: string,
  now: number,
): Promise<UndoLease> {
  await manager.delete(UndoLease, { endsAt: LessThanOrEqual(now) });
  const beganAt = (await manager.findOneBy(UndoLease, { id }))?.beganAt ?? now;
  const lease = { id, namespace, beganAt, endsAt: now };
  await renewLease(manager, lease, now);
  return lease;
}

export async function renewLease(manager: EntityManager, lease: UndoLease, now: number) {
  await manager.upsert(UndoLease, { ...lease, endsAt: now + LEASE_MS }, ['id']);
}

export async function releaseLease(manager: EntityManager, { id }: UndoLease): Promise<void> {
  await manager.delete(UndoLease, { id });
}

export async function namespacesBeingUndone(manager: EntityManager, now: number) {
  const leases = await manager.findBy(UndoLease, { endsAt: MoreThan(now) });
  return leases.map(({ namespace }) => namespace);
}

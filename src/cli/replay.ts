import { type ReplayReport, ShredReplay } from '../operations/shred-replay';
import { isProblem } from '../platform/errors';
import { Eraser } from '../users/eraser';
import type { Run } from './run';

export function replay({ app, origin }: Run, path: string): Promise<ReplayReport> {
  return app.get(ShredReplay).replay(path, origin, async (userId) => {
    if (!app.stores.users) return false;
    try {
      await app.get(Eraser).erase(userId, origin);
      return true;
    } catch (error) {
      if (isProblem(error, 'not_found')) return false;
      throw error;
    }
  });
}

export function describeReplay({ shredded, usersErased }: ReplayReport): string {
  return `Erased ${usersErased} users again, and shredded ${shredded} other keys.`;
}

import { Finality, type Finalization } from '../../cipher/erasure/finality';
import { Sweeper } from '../../cipher/erasure/sweeper';
import { Keyring } from '../../cipher/keyring/keyring';
import { KeyRotation } from '../../cipher/maintenance/key-rotation';
import { RootRotation } from '../../cipher/maintenance/root-rotation';
import type { Origin } from '../../common/access/origin';
import { OperatorError } from '../../common/base/errors';
import type { Progress } from '../../common/base/progress';
import { formatTime } from '../../common/base/time';
import { Settings } from '../../common/config/settings';
import type { Application } from '../application';
import { describeJournal } from '../journal';
import { setAsideFiles } from './store-marks';

export interface ErasureStatus {
  /** Erasures asked for before this are final, once all that `destroy` names is gone. */
  finalBefore: string | null;
  destroy: { files: string[]; keys: string[] };
  unfinished: boolean;
  waitingKeys: number;
  journal: string | null;
}

/**
 * Puts erased keys out of every backup's reach: the wrapping key that they are under goes first, and
 * then the root key that seals it there. In the other order, the new root key would seal it too.
 * Answers whether it continued an earlier run.
 */
export async function finalizeErasures(
  app: Application,
  origin: Origin,
  progress: Progress,
  newRoot: { to?: string },
): Promise<boolean> {
  const [finality, keyring, root] = [app.get(Finality), app.get(Keyring), app.get(RootRotation)];
  const { unfinished } = await finality.read();
  let run = unfinished;
  if (!run?.rootKey) {
    await root.check(newRoot);
    // No server may have run since they fell due.
    await app.get(Sweeper).sweepWaiting(Infinity);
    await app.get(Sweeper).sweepExpired(Infinity);
    run ??= await finality.begin(origin);
    await replaceWrappingKey(app, origin, progress, run);
    run = await finality.note(origin, { ...run, rootKey: keyring.rootFingerprint });
  }
  if (keyring.rootFingerprint === run.rootKey) await root.rotate(origin, newRoot);
  else await root.retire();
  await finality.end(origin, run);
  return unfinished !== undefined;
}

/** Takes two rotations if one was under way: its new version may have wrapped an erased key. */
async function replaceWrappingKey(
  app: Application,
  origin: Origin,
  progress: Progress,
  { version }: Finalization,
): Promise<void> {
  const keyring = app.get(Keyring);
  while (keyring.wrappingKeys.some((key) => key.version <= version)) {
    const { damaged } = await app.get(KeyRotation).rotate(origin, progress);
    if (damaged.length > 0)
      throw new OperatorError(
        'damaged rows keep the old wrapping key, so nothing is final yet; find them with "fieldkey keys verify", restore or shred them, and run this again',
      );
    await keyring.refresh();
  }
}

export async function erasureStatus(app: Application): Promise<ErasureStatus> {
  const [finality, root, settings] = [app.get(Finality), app.get(RootRotation), app.get(Settings)];
  const { finalBefore, unfinished } = await finality.read();
  const { keys } = app.stores.locations;
  const setAside = keys?.file ? setAsideFiles(keys.file) : [];
  return {
    finalBefore: finalBefore === null ? null : formatTime(finalBefore),
    destroy: { files: [...root.retiredFiles(), ...setAside], keys: await root.toDestroy() },
    unfinished: unfinished !== undefined,
    waitingKeys: (await finality.waitingKeys()).total,
    journal: settings.erasureJournal ? describeJournal(settings.erasureJournal()) : null,
  };
}

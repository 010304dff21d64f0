import { randomUUID } from 'node:crypto';
import { userInfo } from 'node:os';
import { Application } from '../app/application';
import type { Locations } from '../app/locations';
import { SharedCommit } from '../cipher/commit/shared-commit';
import { describeSource } from '../cipher/keyring/root-key';
import type { Operation, Outcome } from '../common/access/operations';
import { BUILT_IN_CLIENTS, type Origin } from '../common/access/origin';
import type { UserOperation } from '../common/access/user-operations';
import type { Settings } from '../common/config/settings';
import { describeLocation } from '../common/database/dialects';
import { createLogger } from '../common/observability/logger';
import { CipherGateway } from '../users/gateway/cipher-gateway';
import { assertExists, isMissing, loadSettings } from './locations';
import { note } from './output';

export interface Run {
  app: Application;
  origin: Origin;
  /** Writes the command's audit entry, for work that does not do so in its own transaction. */
  record: (target?: string) => Promise<void>;
}

interface Plan {
  operation: Operation;
  locations: Locations;
  /** Off by default, or a command run in the wrong folder would make an empty store and succeed. */
  mayCreate?: boolean;
  missingJournal?: Settings['missingJournal'];
}

/** Opens the stores for one command, and records its failure if it fails. */
export async function run<Result>(
  { operation, locations, mayCreate, missingJournal = 'begin' }: Plan,
  work: (run: Run) => Promise<Result>,
): Promise<Result> {
  if (!mayCreate) assertExists(locations.keys ?? locations.users);
  const settings = Object.assign(loadSettings(), { missingJournal });
  const newKeys = locations.keys && isMissing(locations.keys) ? locations.keys : undefined;
  const app = await Application.open(settings, createLogger('stderr'), locations);
  if (newKeys)
    note(
      `Made a new store at ${describeLocation(newKeys)}. Back up its root key, from ${describeSource(settings.rootKey)}.\n` +
        'If you meant an existing store, run this where its service runs.',
    );
  const requestId = randomUUID();
  const origin = {
    namespace: null,
    client: BUILT_IN_CLIENTS.cli,
    actor: operatorName(),
    requestId,
  };
  const record = (outcome: Outcome, target?: string) =>
    locations.keys
      ? app.get(SharedCommit).append([{ origin, operation, outcome, target }])
      : app
          .get(CipherGateway)
          .record({ operation: operation as UserOperation, outcome, target }, origin);
  try {
    return await work({ app, origin, record: (target) => record('ok', target) });
  } catch (error) {
    // The first error is the one to report, and may be why this fails too.
    await record('failed').catch(() => undefined);
    throw error;
  } finally {
    await app.close();
  }
}

function operatorName(): string {
  try {
    return `os:${userInfo().username}`.slice(0, 128);
  } catch {
    // Containers often run under an id that has no name.
    return `os:${process.getuid?.()}`;
  }
}

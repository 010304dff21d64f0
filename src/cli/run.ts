import { randomUUID } from 'node:crypto';
import { existsSync } from 'node:fs';
import { userInfo } from 'node:os';
import { Application } from '../app/application';
import { type Locations, locationsOf } from '../app/stores';
import {
  BUILT_IN_CLIENTS,
  type Operation,
  type Origin,
  type Outcome,
  type UserOperation,
} from '../audit/audit-event';
import { SharedCommit } from '../audit/shared-commit';
import { CipherGateway } from '../gateway/cipher-gateway';
import type { DatabaseLocation } from '../platform/config/database-url';
import { Environment } from '../platform/config/environment';
import { Settings } from '../platform/config/settings';
import { OperatorError } from '../platform/errors';
import { createLogger } from '../platform/logger';

export interface Run {
  app: Application;
  origin: Origin;
  /** Puts the command on record, where the work does not do so in its own transaction. */
  record: (target?: string) => Promise<void>;
}

interface Plan {
  operation: Operation;
  locations: Locations;
  /** Otherwise a command run in the wrong folder would make an empty store and find it sound. */
  mayCreate?: boolean;
}

export function loadSettings(): Settings {
  return new Settings(Environment.load());
}

export function cipherSide(): Locations {
  return locationsOf(loadSettings(), 'cipher');
}

/** With the cipher side too, unless that is another service. */
export function userSide(): Locations {
  const settings = loadSettings();
  return locationsOf(settings, settings.cipherUrl ? 'users' : undefined);
}

/** Leaves out an embedded users database that was never made. */
export function existingSides(): Locations {
  const { keys, users } = locationsOf(loadSettings());
  return { keys, users: users && isMissing(users) ? undefined : users };
}

export function assertExists(location: DatabaseLocation | undefined): void {
  if (location?.dialect === 'sqlite' && isMissing(location))
    throw new OperatorError(
      `there is no store at ${location.path}; run this where the service runs, or set FIELDKEY_DATA_DIR or the database URLs`,
    );
}

/** Opens the stores for one command, and records its failure if it fails. */
export async function run<Result>(
  { operation, locations, mayCreate }: Plan,
  work: (run: Run) => Promise<Result>,
): Promise<Result> {
  if (!mayCreate) assertExists(locations.keys ?? locations.users);
  const app = await Application.open(loadSettings(), createLogger('stderr'), locations);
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

export function isMissing(location: DatabaseLocation): boolean {
  return location.dialect === 'sqlite' && !existsSync(location.path);
}

function operatorName(): string {
  try {
    return `os:${userInfo().username}`.slice(0, 128);
  } catch {
    // Containers often run under an id that has no name.
    return `os:${process.getuid?.()}`;
  }
}

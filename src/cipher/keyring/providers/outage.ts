import { setTimeout as sleep } from 'node:timers/promises';
import { OperatorError } from '../../../common/base/errors';
import { SECOND } from '../../../common/base/time';
import type { Logger } from '../../../common/observability/logger';

export const CALL_TIMEOUT_MS = 10 * SECOND;
const FIRST_PAUSE_MS = 250;
const LONGEST_PAUSE_MS = 5 * SECOND;

/** The only failure of a provider that is worth trying again. */
export class Outage extends OperatorError {
  constructor(
    label: string,
    readonly reason: string,
    readonly cure = 'check that it is running and reachable',
  ) {
    super(`the provider of the root key ${label} is unavailable (${reason})`);
  }
}

export async function retryOnOutage<Result>(
  attempt: () => Promise<Result>,
  waitSeconds: number,
  logger: Logger,
): Promise<Result> {
  const deadline = performance.now() + waitSeconds * SECOND;
  for (let pause = FIRST_PAUSE_MS; ; pause = Math.min(2 * pause, LONGEST_PAUSE_MS)) {
    try {
      return await attempt();
    } catch (error) {
      if (!(error instanceof Outage)) throw error;
      const left = deadline - performance.now();
      if (left <= 0)
        throw new OperatorError(
          `${error.message}; gave up after ${waitSeconds} s, so ${error.cure}, or raise FIELDKEY_ROOT_KEY_WAIT_SECONDS`,
        );
      logger.warn({ reason: error.reason }, "waiting for the root key's provider");
      await sleep(Math.min(left, pause * (0.5 + Math.random() / 2)));
    }
  }
}

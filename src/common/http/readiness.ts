import { Injectable } from '@nestjs/common';
import { Problem } from '../base/errors';
import { coalesce } from '../scheduling/coalesce';

/** What must work for this instance to be worth sending requests to. */
@Injectable()
export class Readiness {
  private readonly checks = new Map<string, () => Promise<unknown>>();

  /** Throws unless every check passes. Probes are unauthenticated, so they share their work. */
  readonly assertReady = coalesce(() =>
    Promise.all(
      [...this.checks].map(([name, check]) =>
        check().catch(() => {
          throw new Problem('unavailable', `Not ready: ${name}`);
        }),
      ),
    ),
  );

  require(failure: string, check: () => Promise<unknown>): void {
    this.checks.set(failure, check);
  }
}

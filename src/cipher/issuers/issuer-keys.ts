import type { JWK, JWTVerifyGetKey } from 'jose';
import { RateLimiter } from '../../common/access/rate-limiter';
import { SECOND } from '../../common/base/time';
import type { Logger } from '../../common/observability/logger';
import { type IssuerConnection, IssuerFailure } from './issuer-connection';
import { jose } from './jose';

/** How often tokens may cause a fetch. The first fetch leaves one over for a rotation. */
const FETCHES = { count: 2, periodMs: 10 * SECOND };

/**
 * The last keys that an issuer gave. jose's own remote set is not used, as it forgets its keys
 * during an outage, and takes neither an authority nor a token from a file.
 */
export class IssuerKeys {
  /** Another object whenever the keys have changed. */
  current?: JWTVerifyGetKey;
  private text = '';
  private fetching?: Promise<void>;
  private isUsed = false;
  private readonly limiter = new RateLimiter(FETCHES.periodMs);

  constructor(
    private readonly name: string,
    private readonly connection: IssuerConnection,
    private readonly logger: Logger,
  ) {}

  /** For a token that no known key has signed. It never rejects. */
  async lookForNew(): Promise<void> {
    this.isUsed = true;
    if (this.fetching || this.limiter.admits(this.name, FETCHES.count)) await this.fetch();
  }

  /** Learns of withdrawn keys. An issuer that no token has named is left alone. */
  async refresh(): Promise<void> {
    this.connection.forgetEndpoints();
    if (this.isUsed) await this.fetch();
  }

  private fetch(): Promise<void> {
    return (this.fetching ??= this.load()
      .catch((err: unknown) => {
        this.connection.forgetEndpoints();
        this.logger.warn({ issuer: this.name, err }, "an issuer's keys could not be read");
      })
      .finally(() => (this.fetching = undefined)));
  }

  private async load(): Promise<void> {
    const { keys } = await this.connection.keySet();
    if (!Array.isArray(keys)) throw new IssuerFailure('its key set has no list of "keys"');
    const text = JSON.stringify(keys);
    if (text === this.text) return;
    this.current = jose().createLocalJWKSet({ keys: keys as JWK[] });
    this.text = text;
  }
}

import { Injectable } from '@nestjs/common';
import { Gauge } from 'prom-client';
import { SECOND } from '../../common/base/time';
import { Settings } from '../../common/config/settings';
import { KeysDatabase } from '../../common/database/database';
import { Logger } from '../../common/observability/logger';
import { Metrics } from '../../common/observability/metrics';
import { Keyring } from './keyring';
import { readKeyring } from './keyring-store';
import type { KeyringRow } from './keyring.entities';
import { RootFinder } from './root-finder';
import type { RootKey, TokenLease } from './root-key';

/**
 * A running service needs its root key only at a rotation or a restart, which may be months away.
 * This keeps the key's token alive meanwhile, and shows at once when the key is out of reach.
 */
@Injectable()
export class RootKeyWatch {
  private root?: RootKey;
  private lease?: TokenLease & { endsAt: number };
  private renewAt = 0;
  private advice?: string;

  private readonly failing = new Gauge({
    name: 'fieldkey_root_key_probe_failing',
    help: '1 if the last probe could not open the keyring with the root key',
    aggregator: 'max',
    registers: [this.metrics.registry],
  });

  private readonly tokenLifetime = new Gauge({
    name: 'fieldkey_root_key_token_lifetime_seconds',
    help: "The full lifetime of the root key's token, or 0 if it has none",
    aggregator: 'max',
    registers: [this.metrics.registry],
  });

  private readonly tokenLeft: Gauge = new Gauge({
    name: 'fieldkey_root_key_token_left_seconds',
    help: "Time until the root key's token expires, or 0 if it has no lifetime",
    aggregator: 'min',
    registers: [this.metrics.registry],
    collect: () => this.tokenLeft.set(Math.round(this.msLeft / SECOND)),
  });

  constructor(
    private readonly keyring: Keyring,
    private readonly database: KeysDatabase,
    private readonly settings: Settings,
    private readonly logger: Logger,
    private readonly metrics: Metrics,
  ) {}

  /** Does what a restart would, except that it does not run the operator's command again. */
  async probe(): Promise<void> {
    const isCommand = this.settings.rootKey.from === 'command';
    if (isCommand && !this.keyring.outsideKey) return this.failing.set(0);
    const row = await this.newestRow();
    try {
      const finder = isCommand ? this.keyring.roots : new RootFinder(this.settings);
      this.root = (await finder.open(row)).root;
      this.failing.set(0);
    } catch (err) {
      this.failing.set(1);
      this.logger.warn({ err }, 'the root key is out of reach; a restart or a rotation would fail');
    }
  }

  async renewIfDue(): Promise<void> {
    if (performance.now() < this.renewAt) return;
    try {
      if (this.keyring.outsideKey)
        this.root ??= await this.keyring.roots.rootOf(await this.newestRow());
      const lease = await this.root?.renewToken?.();
      this.lease = lease && { ...lease, endsAt: performance.now() + lease.secondsLeft * SECOND };
      this.tokenLifetime.set(lease?.lifetimeSeconds ?? 0);
      if (lease?.advice && lease.advice !== this.advice)
        this.logger.warn({ secondsLeft: lease.secondsLeft }, lease.advice);
      this.advice = lease?.advice;
    } finally {
      // A third, so that a renewal that fails is tried again in time.
      const pause = Math.min(
        this.msLeft / 3 || Infinity,
        this.settings.rootKeyProbeSeconds * SECOND,
      );
      this.renewAt = performance.now() + pause;
    }
  }

  private get msLeft(): number {
    return this.lease ? Math.max(0, this.lease.endsAt - performance.now()) : 0;
  }

  private async newestRow(): Promise<KeyringRow> {
    return (await readKeyring(this.database.manager)).at(-1) as KeyringRow;
  }
}

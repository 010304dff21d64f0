import { Injectable } from '@nestjs/common';
import { SECOND } from '../../common/base/time';
import { KeysDatabase } from '../../common/database/database';
import { Logger } from '../../common/observability/logger';
import { coalesce } from '../../common/scheduling/coalesce';
import { Keyring } from '../keyring/keyring';
import { type Issuer, issuerOfRow, IssuerRow } from './issuer';
import { IssuerConnection } from './issuer-connection';
import { IssuerKeys } from './issuer-keys';

/** How long a removed issuer may go on being trusted. */
const MAX_AGE_MS = 2 * SECOND;

export interface TrustedIssuer extends Issuer {
  connection: IssuerConnection;
  keys: IssuerKeys;
}

/** A recent copy of the declared issuers. One whose row is unchanged stays the same object. */
@Injectable()
export class IssuerDirectory {
  private issuers: TrustedIssuer[] = [];
  /** Undefined for a row that is not trusted. */
  private byRow = new Map<string, TrustedIssuer | undefined>();
  private readAt = -Infinity;

  readonly refresh = coalesce(() => this.read());

  constructor(
    private readonly database: KeysDatabase,
    private readonly keyring: Keyring,
    private readonly logger: Logger,
  ) {}

  list(): TrustedIssuer[] | Promise<TrustedIssuer[]> {
    return this.isStale ? this.refresh() : this.issuers;
  }

  /** False also if the list must be read again to tell. */
  stillTrusts(issuer: TrustedIssuer): boolean {
    return !this.isStale && this.issuers.includes(issuer);
  }

  /** The list as last read, for background work. Empty until a request has needed it. */
  get known(): TrustedIssuer[] {
    return this.issuers;
  }

  private get isStale(): boolean {
    return performance.now() - this.readAt > MAX_AGE_MS;
  }

  private async read(): Promise<TrustedIssuer[]> {
    const startedAt = performance.now();
    const rows = await this.database.manager.find(IssuerRow, { order: { name: 'ASC' } });
    this.byRow = new Map(
      rows.map((row) => {
        const text = JSON.stringify(row);
        return [text, this.byRow.has(text) ? this.byRow.get(text) : this.trust(row)];
      }),
    );
    this.readAt = startedAt;
    return (this.issuers = [...this.byRow.values()].filter((issuer) => issuer !== undefined));
  }

  private trust(row: IssuerRow): TrustedIssuer | undefined {
    const issuer = issuerOfRow(this.keyring.auditKey, row);
    if (!issuer) {
      this.logger.error({ issuer: row.name }, 'an issuer was not written by apply, and is ignored');
      return undefined;
    }
    const connection = new IssuerConnection(issuer);
    return { ...issuer, connection, keys: new IssuerKeys(issuer.name, connection, this.logger) };
  }
}

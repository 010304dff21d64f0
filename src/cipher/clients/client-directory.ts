import { Injectable } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { IsNull, Repository } from 'typeorm';
import type { ClientCaller, Scope } from '../../common/access/caller';
import { hashToken } from '../../common/access/token';
import { coalesce } from '../../common/scheduling/coalesce';
import { ClientRow } from './client.entity';
import { type Bearer, type Identity, matches } from './identity';

/** How long a revoked token may go on working. */
const MAX_AGE_MS = 2000;

/** Finds the client of a token in a recent copy of the whole, small table. */
@Injectable()
export class ClientDirectory {
  private byTokenHash = new Map<string, { client: ClientCaller; expiresAt: number }>();
  private byName = new Map<string, ClientCaller>();
  private identities: { client: ClientCaller; identity: Identity }[] = [];
  private readAt = -Infinity;

  /** Coalesced, so that a flood of wrong tokens keeps one query busy and no more. */
  readonly refresh = coalesce(() => this.read());

  constructor(
    @InjectRepository(ClientRow, 'keys') private readonly clients: Repository<ClientRow>,
  ) {}

  async identify(token: string): Promise<ClientCaller | undefined> {
    const tokenHash = hashToken(token);
    if (this.isStale || !this.byTokenHash.has(tokenHash)) await this.refresh();
    const found = this.byTokenHash.get(tokenHash);
    return found && found.expiresAt > Date.now() ? found.client : undefined;
  }

  async identifiedAs(
    bearer: Bearer,
    wanted: (client: ClientCaller) => boolean,
  ): Promise<ClientCaller[]> {
    const find = () =>
      this.identities
        .filter(({ client, identity }) => matches(identity, bearer) && wanted(client))
        .map(({ client }) => client);
    const known = this.isStale ? [] : find();
    if (known.length > 0) return known;
    await this.refresh();
    return find();
  }

  /** Reads no row: the copy is at least as recent as the one that authenticated the request. */
  named(name: string): ClientCaller | undefined {
    return this.byName.get(name);
  }

  /** Names the current copy, for those who remember what it said. Undefined if that is too old. */
  get version(): number | undefined {
    return this.isStale ? undefined : this.readAt;
  }

  private get isStale(): boolean {
    return performance.now() - this.readAt > MAX_AGE_MS;
  }

  private async read(): Promise<void> {
    const startedAt = performance.now();
    const rows = await this.clients.findBy({ revokedAt: IsNull() });
    this.byTokenHash = new Map();
    this.byName = new Map();
    this.identities = [];
    for (const row of rows) {
      const { name, namespace, certificateName, rateLimit, readsPerHour } = row;
      const scopes = row.scopes.split(',') as Scope[];
      const client = {
        kind: 'client' as const,
        name,
        namespace,
        scopes,
        certificateName,
        rateLimit,
        readsPerHour,
        categories: row.categories?.split(','),
      };
      this.byName.set(name, client);
      if (row.identity)
        this.identities.push({ client, identity: JSON.parse(row.identity) as Identity });
      if (row.tokenHash) this.byTokenHash.set(row.tokenHash, { client, expiresAt: Infinity });
      // A supplied token may have moved to another client, which then has it alone.
      if (row.previousTokenHash && !this.byTokenHash.has(row.previousTokenHash)) {
        const expiresAt = row.previousTokenExpiresAt ?? 0;
        this.byTokenHash.set(row.previousTokenHash, { client, expiresAt });
      }
    }
    this.readAt = startedAt;
  }
}

import { Injectable } from '@nestjs/common';
import type { FastifyRequest } from 'fastify';
import { setTimeout as sleep } from 'node:timers/promises';
import type { ClientOrigin } from '../../common/access/origin';
import { originOf } from '../../common/access/request-parameters';
import { Settings } from '../../common/config/settings';
import { KeysDatabase } from '../../common/database/database';
import { VAULT_PREFIX } from '../../common/http/vault-wire';
import { SharedCommit } from '../commit/shared-commit';
import { Call, type KnownFields } from './call';
import { readName } from './name';
import { TransitName } from './transit-name.entity';

/** How long one read of the table serves requests. A change waits this long, and then holds everywhere. */
const FRESH_MS = 500;

/** Keeps the descriptions of imported keys, and gives each call that of its name. */
@Injectable()
export class TransitNames {
  private snapshot?: { staleAt: number; rows: Promise<Map<string, TransitName>> };

  constructor(
    private readonly database: KeysDatabase,
    private readonly commit: SharedCommit,
    private readonly settings: Settings,
  ) {}

  async callOf(request: FastifyRequest, known: KnownFields): Promise<Call> {
    const route = request.routeOptions.url ?? '';
    const mount = this.settings.transitMounts.find((path) =>
      route.startsWith(`${VAULT_PREFIX}/${path}/`),
    ) as string;
    const origin = originOf(request);
    const name = readName(mount, (request.params as { name: string }).name);
    const description = (await this.all()).get(`${origin.namespace} ${name}`);
    return new Call(request, known, origin, name, description);
  }

  async find(namespace: string, name: string): Promise<TransitName | undefined> {
    return (await this.database.manager.findOneBy(TransitName, { namespace, name })) ?? undefined;
  }

  async save(origin: ClientOrigin, row: TransitName): Promise<void> {
    await this.commit.change(async (manager) => {
      await manager.upsert(TransitName, row, ['namespace', 'name']);
      const reason = `latest version ${row.latestVersion}, convergence ${row.convergence}`;
      return [{ origin, operation: 'keys.import', outcome: 'ok', target: row.name, reason }];
    });
    await sleep(FRESH_MS);
  }

  private all(): Promise<Map<string, TransitName>> {
    const now = performance.now();
    if (this.snapshot && now < this.snapshot.staleAt) return this.snapshot.rows;
    const rows = this.database
      .onPrimary((manager) => manager.find(TransitName))
      .then((found) => new Map(found.map((row) => [`${row.namespace} ${row.name}`, row])));
    const snapshot = (this.snapshot = { staleAt: now + FRESH_MS, rows });
    rows.catch(() => (snapshot.staleAt = 0));
    return rows;
  }
}

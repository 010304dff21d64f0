import { Controller, Get, Post, Put, Res } from '@nestjs/common';
import { ApiExcludeController } from '@nestjs/swagger';
import type { FastifyReply } from 'fastify';
import type { ClientCaller } from '../../common/access/caller';
import { bearerTokenOf } from '../../common/access/guard';
import { Permit } from '../../common/access/permission';
import { CallerOf } from '../../common/access/request-parameters';
import { VERSION } from '../../common/base/package';
import { formatTime, SECOND } from '../../common/base/time';
import { VAULT_PREFIX } from '../../common/http/vault-wire';
import { Readiness } from '../../common/http/readiness';
import { sendData, sendJson } from './answer';
import { secondsLeftOf } from './login.controller';

/** What Vault's clients ask before they encrypt. None of it changes anything. */
@ApiExcludeController()
@Controller(VAULT_PREFIX)
export class StartupController {
  constructor(private readonly readiness: Readiness) {}

  @Get('sys/health')
  @Permit('Whether the service is ready', { open: true })
  async health(@Res() reply: FastifyReply): Promise<void> {
    await this.readiness.assertReady();
    sendJson(reply, {
      initialized: true,
      sealed: false,
      standby: false,
      performance_standby: false,
      replication_performance_mode: 'disabled',
      replication_dr_mode: 'disabled',
      server_time_utc: Math.floor(Date.now() / SECOND),
      version: VERSION,
      cluster_name: 'fieldkey',
    });
  }

  // `vault status` asks these two.
  @Get('sys/seal-status')
  @Permit('Whether the service is ready', { open: true })
  async sealStatus(@Res() reply: FastifyReply): Promise<void> {
    await this.readiness.assertReady();
    sendJson(reply, {
      type: 'fieldkey',
      initialized: true,
      sealed: false,
      t: 0,
      n: 0,
      progress: 0,
      nonce: '',
      version: VERSION,
      migration: false,
      recovery_seal: false,
      cluster_name: 'fieldkey',
    });
  }

  @Get('sys/leader')
  @Permit('Say that every instance is active', { open: true })
  leader(@Res() reply: FastifyReply): void {
    sendJson(reply, {
      ha_enabled: false,
      is_self: false,
      leader_address: '',
      leader_cluster_address: '',
      performance_standby: false,
    });
  }

  @Get('auth/token/lookup-self')
  @Permit('Show the calling client', { scope: 'any' })
  lookUpSelf(@CallerOf() client: ClientCaller, @Res() reply: FastifyReply): void {
    const { expiresAt } = client;
    sendData(reply, {
      // `vault login` saves this as the user's token.
      id: bearerTokenOf(reply.request),
      accessor: '',
      display_name: client.name,
      policies: client.scopes,
      meta: { namespace: client.namespace },
      type: 'service',
      orphan: true,
      num_uses: 0,
      renewable: expiresAt !== undefined,
      ttl: secondsLeftOf(client),
      creation_ttl: 0,
      explicit_max_ttl: 0,
      expire_time: expiresAt === undefined ? null : formatTime(expiresAt),
    });
  }

  @Post('auth/token/lookup-self')
  @Permit('Show the calling client', { scope: 'any' })
  postLookUpSelf(@CallerOf() client: ClientCaller, @Res() reply: FastifyReply): void {
    this.lookUpSelf(client, reply);
  }

  @Put('auth/token/lookup-self')
  @Permit('Show the calling client', { scope: 'any' })
  putLookUpSelf(@CallerOf() client: ClientCaller, @Res() reply: FastifyReply): void {
    this.lookUpSelf(client, reply);
  }
}

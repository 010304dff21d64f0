import { Controller, Module, Post, Put, Req, Res } from '@nestjs/common';
import { ApiExcludeController } from '@nestjs/swagger';
import type { FastifyReply, FastifyRequest } from 'fastify';
import type { ClientCaller } from '../../common/access/caller';
import { bearerTokenOf, Guard } from '../../common/access/guard';
import { Permit } from '../../common/access/permission';
import { Problem } from '../../common/base/errors';
import { SECOND } from '../../common/base/time';
import { VAULT_PREFIX } from '../../common/http/vault-wire';
import { IssuersModule } from '../issuers/issuers.module';
import { OutsideIdentities } from '../issuers/outside-identities';
import { sendJson } from './answer';
import { isFields, optionalText, requiredText } from './fields';

const LOGINS = ['kubernetes/login', 'jwt/login'];

/** Vault's logins with a JWT. The role is a client's name. */
@ApiExcludeController()
@Controller(`${VAULT_PREFIX}/auth`)
export class VaultLoginController {
  constructor(
    private readonly identities: OutsideIdentities,
    private readonly guard: Guard,
  ) {}

  @Post(LOGINS)
  @Permit('Exchange a JWT for a token', { open: true })
  async logIn(@Req() request: FastifyRequest, @Res() reply: FastifyReply): Promise<void> {
    const fields = isFields(request.body) ? request.body : {};
    // A token file often ends in a line break.
    const jwt = requiredText(fields, 'jwt').trim();
    const match = await this.identities
      .matchOne(jwt, optionalText(fields, 'role') || undefined)
      .catch((error: unknown) => this.identities.logRefusal(error, request.id));
    if (!match) throw new Problem('unauthenticated', 'The JWT does not count for this role');
    this.guard.accept(request, match.client);
    sendAuth(reply, match.client, await this.identities.logIn(match, request.id));
  }

  @Put(LOGINS)
  @Permit('Exchange a JWT for a token', { open: true })
  putLogIn(@Req() request: FastifyRequest, @Res() reply: FastifyReply): Promise<void> {
    return this.logIn(request, reply);
  }

  /** As at Vault's maximum TTL, the lease only gets shorter, and so the client logs in again. */
  @Post('token/renew-self')
  @Permit('Show how long the token lasts', { scope: 'any' })
  renew(@Req() request: FastifyRequest, @Res() reply: FastifyReply): void {
    sendAuth(reply, request.caller as ClientCaller, bearerTokenOf(request));
  }

  @Put('token/renew-self')
  @Permit('Show how long the token lasts', { scope: 'any' })
  putRenew(@Req() request: FastifyRequest, @Res() reply: FastifyReply): void {
    this.renew(request, reply);
  }
}

@Module({ imports: [IssuersModule], controllers: [VaultLoginController] })
export class VaultLoginModule {}

/** To Vault's clients, 0 means that a token never expires. */
export function secondsLeftOf({ expiresAt }: ClientCaller): number {
  if (expiresAt === undefined) return 0;
  return Math.max(1, Math.floor((expiresAt - Date.now()) / SECOND));
}

function sendAuth(reply: FastifyReply, client: ClientCaller, token: string): void {
  sendJson(reply.code(200), {
    request_id: reply.request.id,
    lease_id: '',
    renewable: false,
    lease_duration: 0,
    data: null,
    wrap_info: null,
    warnings: null,
    auth: {
      client_token: token,
      accessor: '',
      policies: client.scopes,
      token_policies: client.scopes,
      metadata: { role: client.name, namespace: client.namespace },
      lease_duration: secondsLeftOf(client),
      renewable: client.expiresAt !== undefined,
      entity_id: '',
      token_type: 'service',
      orphan: true,
      num_uses: 0,
    },
  });
}

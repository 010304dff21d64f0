import { Body, Controller, Get, HttpCode, Post, Query, Req } from '@nestjs/common';
import { ApiOkResponse, ApiTags } from '@nestjs/swagger';
import type { FastifyRequest } from 'fastify';
import { type ClientCaller, USERS_NAMESPACE } from '../../common/access/caller';
import { Guard } from '../../common/access/guard';
import { Permit, reachesValues } from '../../common/access/permission';
import { CallerOf } from '../../common/access/request-parameters';
import { Problem } from '../../common/base/errors';
import { IdentifyQuery, Identity, IdentityWithConditions, TokenRequest } from './whoami.dto';

@ApiTags('access')
@Controller('whoami')
export class WhoamiController {
  constructor(private readonly guard: Guard) {}

  @Get()
  @Permit('Show the calling client', { scope: 'any' })
  @ApiOkResponse({ type: Identity })
  whoami(@CallerOf() { name, namespace, scopes }: ClientCaller): Identity {
    return { client: name, namespace, scopes };
  }

  // The user service cannot ask with its caller's token: it lacks that caller's certificate.
  @Post()
  @HttpCode(200)
  @Permit("Identify a separate user service's caller", { scope: 'any', namespace: USERS_NAMESPACE })
  @ApiOkResponse({ type: IdentityWithConditions })
  async identify(
    @Body() { token }: TokenRequest,
    @Query() query: IdentifyQuery,
    @Req() request: FastifyRequest,
  ): Promise<IdentityWithConditions> {
    const client = await this.guard.identify(token, request.id, 'client');
    if (client?.kind !== 'client') throw new Problem('not_found', 'No client has this token');
    const { certificateName, rateLimit, readsPerHour, categories } = client;
    return {
      ...this.whoami(client),
      // The user service knows no categories, and none of its values is in one.
      ...(categories && { scopes: client.scopes.filter((scope) => !reachesValues(scope)) }),
      certificateName,
      rateLimit,
      ...(query.with && { readsPerHour }),
    };
  }
}

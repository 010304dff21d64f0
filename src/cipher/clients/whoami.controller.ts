import { Body, Controller, Get, HttpCode, Post, Query } from '@nestjs/common';
import { ApiOkResponse, ApiTags } from '@nestjs/swagger';
import { type ClientCaller, USERS_NAMESPACE } from '../../common/access/caller';
import { Permit, reachesValues } from '../../common/access/permission';
import { CallerOf } from '../../common/access/request-parameters';
import { Problem } from '../../common/base/errors';
import { ClientDirectory } from './client-directory';
import { IdentifyQuery, Identity, IdentityWithConditions, TokenRequest } from './whoami.dto';

@ApiTags('access')
@Controller('whoami')
export class WhoamiController {
  constructor(private readonly clients: ClientDirectory) {}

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
  ): Promise<IdentityWithConditions> {
    const client = await this.clients.identify(token);
    if (!client) throw new Problem('not_found', 'No client has this token');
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

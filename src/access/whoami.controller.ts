import { Body, Controller, Get, HttpCode, Post } from '@nestjs/common';
import { ApiOkResponse, ApiProperty, ApiTags } from '@nestjs/swagger';
import { Problem } from '../platform/errors';
import { Text } from '../platform/http/fields';
import { type ClientCaller, type Scope, SCOPES, USERS_NAMESPACE } from './caller';
import { ClientDirectory } from './client-directory';
import { CallerOf, Permit } from './permission';

export class Identity {
  @ApiProperty() client!: string;
  @ApiProperty() namespace!: string;
  @ApiProperty({ enum: SCOPES, isArray: true }) scopes!: Scope[];
}

export class IdentityWithConditions extends Identity {
  @ApiProperty({ type: String, nullable: true }) certificateName!: string | null;
  @ApiProperty({ type: Number, nullable: true }) rateLimit!: number | null;
}

class TokenRequest {
  @Text("The token that the user service's caller showed", { maxCharacters: 16_384 })
  token!: string;
}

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
  async identify(@Body() { token }: TokenRequest): Promise<IdentityWithConditions> {
    const client = await this.clients.identify(token);
    if (!client) throw new Problem('not_found', 'No client has this token');
    const { certificateName, rateLimit } = client;
    return { ...this.whoami(client), certificateName, rateLimit };
  }
}

import { Body, Controller, HttpCode, Post, Req } from '@nestjs/common';
import { ApiOkResponse, ApiTags } from '@nestjs/swagger';
import type { FastifyRequest } from 'fastify';
import { USER_SERVICE } from '../../common/access/caller';
import { Permit } from '../../common/access/permission';
import { originOf } from '../../common/access/request-parameters';
import { Problem } from '../../common/base/errors';
import { ClientDirectory } from '../clients/client-directory';
import { BudgetLedger } from './budget-ledger';
import { DrawRequest, GrantedReads } from './budget.dto';

@ApiTags('access')
@Controller('budgets')
export class BudgetsController {
  constructor(
    private readonly clients: ClientDirectory,
    private readonly ledger: BudgetLedger,
  ) {}

  @Post('draw')
  @HttpCode(200)
  @Permit("Draw on the read budget of a separate user service's caller", {
    ...USER_SERVICE,
    audit: 'budget.draw',
  })
  @ApiOkResponse({ type: GrantedReads })
  draw(
    @Req() request: FastifyRequest,
    @Body() { operation, ...draw }: DrawRequest,
  ): Promise<GrantedReads> {
    const origin = { ...originOf(request), actor: draw.holder };
    const client = /^client:(.*)/.exec(draw.holder)?.[1];
    if (client && !this.readsUsers(client))
      throw new Problem('forbidden', 'This client does not read users', { field: 'holder' });
    // A caller may not hand back its own reads, or a stolen token could refill its budget.
    const unused = client === origin.client ? 0 : draw.unused;
    return this.ledger.draw(origin, operation, { ...draw, unused });
  }

  private readsUsers(client: string): boolean {
    const scopes = this.clients.named(client)?.scopes ?? [];
    return scopes.includes('users:read') || scopes.includes('users:reveal');
  }
}

import { Body, Controller, Get, HttpCode, Post, Query } from '@nestjs/common';
import { ApiExtraModels, ApiOkResponse, ApiTags } from '@nestjs/swagger';
import type { Caller, UserCaller } from '../common/access/caller';
import { type Permission, Permit } from '../common/access/permission';
import { CallerOf } from '../common/access/request-parameters';
import { invalid } from '../common/base/errors';
import { ApiPageResponse, type Page, PageQuery } from '../common/http/page';
import { ContextOf } from './gateway/call-context';
import { AuditItem, type CallContext } from './gateway/cipher-gateway';
import { IdcardLookup } from './identity/idcard-lookup';
import { IdentityReader } from './identity/identity-reader';
import { MaskedReads } from './identity/masked-reads';
import {
  LookupRequest,
  LookupResult,
  MaskedUser,
  PlainIdentity,
  RevealRequest,
  UserListQuery,
} from './identity/users.dto';
import { ApiUserId, UserId } from './login/user-id';
import { CallerBudgets } from './trail/caller-budgets';

const LISTING: Permission = { users: ['admin'], scope: 'users:read', audit: 'user.list' };
const SELF_OR_ADMIN: Permission = { users: ['self', 'admin'] };

@ApiTags('users')
@ApiExtraModels(AuditItem)
@Controller('users')
export class UserReadsController {
  constructor(
    private readonly masked: MaskedReads,
    private readonly idcards: IdcardLookup,
    private readonly reader: IdentityReader,
    private readonly budgets: CallerBudgets,
  ) {}

  @Get()
  @Permit('List masked users by username', LISTING)
  @ApiPageResponse(MaskedUser)
  list(
    @Query() query: UserListQuery,
    @ContextOf() context: CallContext,
  ): Promise<Page<MaskedUser>> {
    return this.masked.list(query, context);
  }

  @Post('search')
  @HttpCode(200)
  @Permit('List masked users, keeping the prefix out of the URL', LISTING)
  @ApiPageResponse(MaskedUser)
  search(
    @Body() query: UserListQuery,
    @ContextOf() context: CallContext,
  ): Promise<Page<MaskedUser>> {
    return this.masked.list(query, context);
  }

  @Post('lookup')
  @HttpCode(200)
  @Permit('Find users without a query password by ID number', { ...LISTING, audit: 'user.lookup' })
  @ApiOkResponse({ type: LookupResult })
  lookup(
    @Body() body: LookupRequest,
    @CallerOf() caller: Caller,
    @ContextOf() context: CallContext,
  ): Promise<LookupResult> {
    return this.idcards.find(body, caller, context);
  }

  @Get('me')
  @Permit('Show the logged-in user, masked', { users: ['any'], audit: 'user.read' })
  @ApiOkResponse({ type: MaskedUser })
  me(@CallerOf() { id }: UserCaller, @ContextOf() context: CallContext): Promise<MaskedUser> {
    return this.masked.get(id, context);
  }

  @Get(':id')
  @Permit('Show a user, masked', { ...SELF_OR_ADMIN, scope: 'users:read', audit: 'user.read' })
  @ApiUserId()
  @ApiOkResponse({ type: MaskedUser })
  get(@UserId() id: string, @ContextOf() context: CallContext): Promise<MaskedUser> {
    return this.masked.get(id, context);
  }

  @Post(':id/reveal')
  @HttpCode(200)
  @Permit('Decrypt name and ID number', {
    ...SELF_OR_ADMIN,
    scope: 'users:reveal',
    audit: 'user.reveal',
  })
  @ApiUserId()
  @ApiOkResponse({ type: PlainIdentity })
  async reveal(
    @UserId() id: string,
    @Body() { queryPassword, reason }: RevealRequest,
    @CallerOf() caller: Caller,
    @ContextOf() context: CallContext,
  ): Promise<PlainIdentity> {
    const isSelf = caller.kind === 'user' && caller.id === id;
    if (!isSelf && !reason?.trim()) throw invalid('reason', "is required to read another's record");
    await this.budgets.spend(caller, 'user.reveal', context);
    const { name, idcard } = await this.reader.read('user.reveal', id, queryPassword, {
      ...context,
      reason,
    });
    return { name, idcard };
  }

  @Get(':id/access-log')
  @Permit('Who read or changed this record, when and why, newest first', {
    ...SELF_OR_ADMIN,
    audit: 'user.access-log',
  })
  @ApiUserId()
  @ApiPageResponse(AuditItem)
  accessLog(@UserId() id: string, @Query() query: PageQuery): Promise<Page<AuditItem>> {
    return this.reader.accessLog(id, query);
  }
}

import { Body, Controller, Get, HttpCode, Post, Query, Req } from '@nestjs/common';
import { ApiExtraModels, ApiOkResponse, ApiTags } from '@nestjs/swagger';
import type { FastifyRequest } from 'fastify';
import { type ClientCaller, USER_SERVICE, USERS_NAMESPACE } from '../../common/access/caller';
import { outsideCategories, Permit, reachesCategory } from '../../common/access/permission';
import { originOf } from '../../common/access/request-parameters';
import { Problem } from '../../common/base/errors';
import { itemError } from '../../common/http/item-error';
import { ApiPageResponse, type Page, PageQuery } from '../../common/http/page';
import { ErasedUsers } from './erased-users';
import {
  ErasedUserItem,
  ShredBatchRequest,
  Shredded,
  ShreddedBatch,
  ShredRequest,
  SubjectKey,
  SubjectKeysRequest,
  UserShredRequest,
} from './erasure.dto';
import { Shredder } from './shredder';
import { SubjectKeys } from './subject-keys';

@ApiTags('cipher')
@ApiExtraModels(SubjectKey, ErasedUserItem)
@Controller()
export class ErasureController {
  constructor(
    private readonly shredder: Shredder,
    private readonly subjectKeys: SubjectKeys,
    private readonly erasedUsers: ErasedUsers,
  ) {}

  @Post('shred')
  @HttpCode(200)
  @Permit("Destroy keys, at once or when the namespace's undo window ends", {
    scope: 'shred',
    checksCategories: true,
    audit: 'shred',
  })
  @ApiOkResponse({ type: Shredded })
  async shred(@Req() request: FastifyRequest, @Body() body: ShredRequest): Promise<Shredded> {
    checkCategory(request, body);
    return { shredded: await this.shredder.shred(originOf(request), body) };
  }

  @Post('shred/batch')
  @HttpCode(200)
  @Permit('Destroy the keys of many subjects', {
    scope: 'shred',
    checksCategories: true,
    audit: 'shred',
  })
  @ApiOkResponse({ type: ShreddedBatch })
  async shredBatch(
    @Req() request: FastifyRequest,
    @Body() body: ShredBatchRequest,
  ): Promise<ShreddedBatch> {
    checkCategory(request, body);
    const results = await this.shredder.shredBatch(originOf(request), body);
    return {
      results: results.map((shredded) =>
        shredded instanceof Problem ? itemError(shredded) : { shredded },
      ),
    };
  }

  // A POST, so that no subject gets into a URL.
  @Post('subjects/keys')
  @HttpCode(200)
  @Permit('List the keys that a shred of a subject would take', {
    scope: 'shred',
    orScope: 'audit',
    audit: 'subject.keys',
  })
  @ApiPageResponse(SubjectKey)
  keysOf(
    @Req() request: FastifyRequest,
    @Body() body: SubjectKeysRequest,
  ): Promise<Page<SubjectKey>> {
    return this.subjectKeys.list(originOf(request), body);
  }

  @Post('erasures/users')
  @HttpCode(200)
  @Permit('Destroy the keys of a user whom a separate user service has deleted or changed', {
    ...USER_SERVICE,
    audit: 'shred',
  })
  @ApiOkResponse({ type: Shredded })
  async shredForUser(
    @Req() request: FastifyRequest,
    @Body() body: UserShredRequest,
  ): Promise<Shredded> {
    return { shredded: await this.shredder.shredForUser(originOf(request), body) };
  }

  @Get('erasures/users')
  @Permit('List the users that a separate user service must not have', {
    scope: 'shred',
    namespace: USERS_NAMESPACE,
  })
  @ApiPageResponse(ErasedUserItem)
  listErasedUsers(@Query() query: PageQuery): Promise<Page<ErasedUserItem>> {
    return this.erasedUsers.list(query);
  }
}

function checkCategory({ caller }: FastifyRequest, { category }: { category?: string }): void {
  const client = caller as ClientCaller;
  if (!reachesCategory(client, category)) throw outsideCategories(client, 'category');
}

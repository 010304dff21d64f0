import { Body, Controller, Get, HttpCode, Post, Req } from '@nestjs/common';
import { ApiExtraModels, ApiOkResponse, ApiTags } from '@nestjs/swagger';
import type { FastifyRequest } from 'fastify';
import { USERS_NAMESPACE } from '../../../common/access/caller';
import { Permit } from '../../../common/access/permission';
import { originOf } from '../../../common/access/request-parameters';
import { ApiPageResponse, type Page } from '../../../common/http/page';
import { Shredder } from '../shredder';
import { Restrictions } from './restrictions';
import {
  Erasable,
  ErasableRequest,
  HoldId,
  HoldItem,
  HoldRequest,
  HoldSearch,
  HoldsExist,
  ReleaseRequest,
  Reopened,
  ReopenRequest,
} from './restrictions.dto';

@ApiTags('cipher')
@ApiExtraModels(HoldItem)
@Controller()
export class RestrictionsController {
  constructor(
    private readonly restrictions: Restrictions,
    private readonly shredder: Shredder,
  ) {}

  @Post('holds')
  @HttpCode(200)
  @Permit("Place a legal hold, which keeps a subject's keys", { scope: 'hold', audit: 'hold' })
  @ApiOkResponse({ type: HoldId })
  async placeHold(@Req() request: FastifyRequest, @Body() body: HoldRequest): Promise<HoldId> {
    return { id: await this.restrictions.hold(originOf(request), body) };
  }

  @Post('holds/release')
  @HttpCode(200)
  @Permit('End a legal hold', { scope: 'hold', audit: 'hold.release' })
  @ApiOkResponse({ type: HoldId })
  async releaseHold(@Req() request: FastifyRequest, @Body() body: ReleaseRequest): Promise<HoldId> {
    await this.restrictions.release(originOf(request), body);
    return { id: body.id };
  }

  // A POST, so that no subject gets into a URL.
  @Post('holds/search')
  @HttpCode(200)
  @Permit('List the legal holds that stand', { scope: 'hold', audit: 'hold.search' })
  @ApiPageResponse(HoldItem)
  searchHolds(@Req() request: FastifyRequest, @Body() body: HoldSearch): Promise<Page<HoldItem>> {
    return this.restrictions.search(originOf(request), body);
  }

  @Post('subjects/erasable')
  @HttpCode(200)
  @Permit('Tell whether a legal hold would refuse the shred of each subject', {
    scope: 'shred',
    audit: 'shred',
  })
  @ApiOkResponse({ type: Erasable })
  async checkErasable(
    @Req() request: FastifyRequest,
    @Body() body: ErasableRequest,
  ): Promise<Erasable> {
    const areHeld = await this.shredder.areHeld(originOf(request), body);
    return { results: areHeld.map((isHeld) => (isHeld ? 'subject_held' : 'ok')) };
  }

  @Post('subjects/reopen')
  @HttpCode(200)
  @Permit('Let a closed subject have values again', { scope: 'shred', audit: 'subject.reopen' })
  @ApiOkResponse({ type: Reopened })
  async reopenSubject(
    @Req() request: FastifyRequest,
    @Body() body: ReopenRequest,
  ): Promise<Reopened> {
    return { reopened: await this.restrictions.reopen(originOf(request), body) };
  }

  @Get('erasures/holds')
  @Permit('Tell a separate user service whether any user is under a legal hold', {
    scope: 'shred',
    namespace: USERS_NAMESPACE,
  })
  @ApiOkResponse({ type: HoldsExist })
  async checkUserHolds(): Promise<HoldsExist> {
    return { hasHolds: await this.restrictions.hasHolds(USERS_NAMESPACE) };
  }
}

import { Body, Controller, Get, HttpCode, Post, Query, Req } from '@nestjs/common';
import { ApiExtraModels, ApiNoContentResponse, ApiTags } from '@nestjs/swagger';
import type { FastifyRequest } from 'fastify';
import { USERS_NAMESPACE } from '../access/caller';
import { Permit } from '../access/permission';
import { originOf } from '../access/request-parameters';
import { AuditItem, AuditQuery, UserEventRequest } from '../audit/audit.dto';
import { AuditService } from '../audit/audit.service';
import { ApiPageResponse, type Page } from '../platform/http/page';

@ApiTags('audit')
@ApiExtraModels(AuditItem)
@Controller('audit')
export class AuditController {
  constructor(private readonly audit: AuditService) {}

  @Get()
  @Permit("Search the trail of the caller's namespace, newest first", { scope: 'audit' })
  @ApiPageResponse(AuditItem)
  search(@Req() request: FastifyRequest, @Query() query: AuditQuery): Promise<Page<AuditItem>> {
    return this.audit.search(originOf(request).namespace, query);
  }

  @Post('events')
  @HttpCode(204)
  @Permit('Record what a separate user service did', { scope: 'audit', namespace: USERS_NAMESPACE })
  @ApiNoContentResponse()
  record(@Req() request: FastifyRequest, @Body() event: UserEventRequest): Promise<void> {
    return this.audit.recordUserEvent(originOf(request), event);
  }
}

import { Body, Controller, Get, HttpCode, Post, Query } from '@nestjs/common';
import { ApiExtraModels, ApiNoContentResponse, ApiTags } from '@nestjs/swagger';
import { USERS_NAMESPACE } from '../access/caller';
import { OriginOf, Permit } from '../access/permission';
import type { ClientOrigin } from '../audit/audit-event';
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
  search(@OriginOf() origin: ClientOrigin, @Query() query: AuditQuery): Promise<Page<AuditItem>> {
    return this.audit.search(origin.namespace, query);
  }

  @Post('events')
  @HttpCode(204)
  @Permit('Record what a separate user service did', { scope: 'audit', namespace: USERS_NAMESPACE })
  @ApiNoContentResponse()
  record(@OriginOf() origin: ClientOrigin, @Body() event: UserEventRequest): Promise<void> {
    return this.audit.recordUserEvent(origin, event);
  }
}

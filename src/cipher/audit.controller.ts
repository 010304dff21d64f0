import { Body, Controller, HttpCode, Post, Req } from '@nestjs/common';
import { ApiExtraModels, ApiNoContentResponse, ApiTags } from '@nestjs/swagger';
import type { FastifyRequest } from 'fastify';
import { USER_SERVICE } from '../common/access/caller';
import { Permit } from '../common/access/permission';
import { originOf } from '../common/access/request-parameters';
import { AuditItem } from './audit/audit.dto';
import { UserEventBatchRequest, UserEventRequest } from './user-event.dto';
import { UserEvents } from './user-events';

@ApiTags('audit')
@ApiExtraModels(AuditItem)
@Controller('audit')
export class AuditController {
  constructor(private readonly userEvents: UserEvents) {}

  @Post('events')
  @HttpCode(204)
  @Permit('Record what a separate user service did', { ...USER_SERVICE, audit: 'audit.event' })
  @ApiNoContentResponse()
  record(@Req() request: FastifyRequest, @Body() event: UserEventRequest): Promise<void> {
    return this.userEvents.record(originOf(request), [event]);
  }

  @Post('events/batch')
  @HttpCode(204)
  @Permit('Record many such events, all or none', { ...USER_SERVICE, audit: 'audit.event' })
  @ApiNoContentResponse()
  recordAll(
    @Req() request: FastifyRequest,
    @Body() { items }: UserEventBatchRequest,
  ): Promise<void> {
    return this.userEvents.record(originOf(request), items);
  }
}

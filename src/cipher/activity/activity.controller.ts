import { Body, Controller, HttpCode, Post, type StreamableFile } from '@nestjs/common';
import { ApiOkResponse, ApiTags } from '@nestjs/swagger';
import type { ClientCaller } from '../../common/access/caller';
import { type Permission, Permit } from '../../common/access/permission';
import { CallerOf } from '../../common/access/request-parameters';
import { streamJson } from '../../common/http/json-stream';
import { ApiPageResponse, type Page } from '../../common/http/page';
import { AuditItem } from '../audit/audit.dto';
import {
  Activity,
  ActivityRequest,
  EntrySearchRequest,
  SubjectRecord,
  SubjectRecordRequest,
} from './activity.dto';
import { Chart } from './chart';
import { EntrySearch } from './entry-search';
import { SubjectRecords } from './subject-records';

const AUDITOR: Permission = { scope: 'audit', audit: 'audit.search' };
/** A record may list 10,000 reads, which would take too long to serialise at once. */
const MAX_READS_IN_ONE_PIECE = 500;

/** Takes POSTs, so that no subject gets into a URL. */
@ApiTags('audit')
@Controller()
export class ActivityController {
  constructor(
    private readonly chart: Chart,
    private readonly entries: EntrySearch,
    private readonly subjects: SubjectRecords,
  ) {}

  @Post('audit/activity')
  @HttpCode(200)
  @Permit("Count the trail of the caller's namespace by client, kind and time", AUDITOR)
  @ApiOkResponse({ type: Activity })
  countActivity(
    @CallerOf() { namespace }: ClientCaller,
    @Body() body: ActivityRequest,
  ): Promise<Activity> {
    return this.chart.of(namespace, body);
  }

  @Post('audit/search')
  @HttpCode(200)
  @Permit('Search the trail, keeping the subject out of the URL', AUDITOR)
  @ApiPageResponse(AuditItem)
  searchEntries(
    @CallerOf() { namespace }: ClientCaller,
    @Body() body: EntrySearchRequest,
  ): Promise<Page<AuditItem>> {
    return this.entries.page(namespace, body);
  }

  @Post('subjects/record')
  @HttpCode(200)
  @Permit("Show who read a subject's values, and how far they are erased", AUDITOR)
  @ApiOkResponse({ type: SubjectRecord })
  async getSubjectRecord(
    @CallerOf() { namespace }: ClientCaller,
    @Body() { subject }: SubjectRecordRequest,
  ): Promise<SubjectRecord | StreamableFile> {
    const record = await this.subjects.of(namespace, subject);
    return record.reads.length > MAX_READS_IN_ONE_PIECE ? streamJson(record, 'reads') : record;
  }
}

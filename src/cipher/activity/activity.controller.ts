import { Body, Controller, Get, HttpCode, Post, Query, type StreamableFile } from '@nestjs/common';
import { ApiOkResponse, ApiTags } from '@nestjs/swagger';
import type { ClientOrigin } from '../../common/access/origin';
import { type Permission, Permit } from '../../common/access/permission';
import { originOf, requestParameter } from '../../common/access/request-parameters';
import { streamJson } from '../../common/http/json-stream';
import { ApiPageResponse, type Page } from '../../common/http/page';
import { AuditItem, AuditQuery } from '../audit/audit.dto';
import type { AuditEntry } from '../audit/audit.entities';
import { AuditService } from '../audit/audit.service';
import { SharedCommit } from '../commit/shared-commit';
import { Keyring } from '../keyring/keyring';
import {
  Activity,
  ActivityRequest,
  EntrySearchRequest,
  SubjectRecord,
  SubjectRecordRequest,
} from './activity.dto';
import { Chart } from './chart';
import { ExposureReports } from './exposure/exposure-reports';
import { Exposure, ExposureRequest } from './exposure/exposure.dto';
import { kindOf } from './kinds';
import { SubjectRecords } from './subject-records';

const AUDITOR: Permission = { scope: 'audit', audit: 'audit.search' };
/** A record may list 10,000 reads, which would take too long to serialise at once. */
const MAX_READS_IN_ONE_PIECE = 500;

const OriginOf = requestParameter(originOf);

/** Reads the trail. All but the first route take a POST, so that no subject gets into a URL. */
@ApiTags('audit')
@Controller()
export class ActivityController {
  constructor(
    private readonly audit: AuditService,
    private readonly chart: Chart,
    private readonly subjects: SubjectRecords,
    private readonly exposure: ExposureReports,
    private readonly keyring: Keyring,
    private readonly commit: SharedCommit,
  ) {}

  @Get('audit')
  @Permit("Search the trail of the caller's namespace, newest first", AUDITOR)
  @ApiPageResponse(AuditItem)
  search(@OriginOf() origin: ClientOrigin, @Query() query: AuditQuery): Promise<Page<AuditItem>> {
    return this.searchEntries(origin, query);
  }

  @Post('audit/activity')
  @HttpCode(200)
  @Permit("Count the trail of the caller's namespace by client, kind and time", AUDITOR)
  @ApiOkResponse({ type: Activity })
  async countActivity(
    @OriginOf() origin: ClientOrigin,
    @Body() body: ActivityRequest,
  ): Promise<Activity> {
    const activity = await this.chart.of(origin.namespace, body);
    await this.recordSearch(origin, body, 'chart');
    return activity;
  }

  @Post('audit/search')
  @HttpCode(200)
  @Permit('Search the trail, keeping the subject out of the URL', AUDITOR)
  @ApiPageResponse(AuditItem)
  async searchEntries(
    @OriginOf() origin: ClientOrigin,
    @Body() { kind, ...query }: EntrySearchRequest,
  ): Promise<Page<AuditItem>> {
    const { namespace } = origin;
    const isOfKind = kind && ((entry: AuditEntry) => kindOf(namespace, entry) === kind);
    const page = await this.audit.search(namespace, query, isOfKind);
    await this.recordSearch(origin, query, 'entries');
    return page;
  }

  @Post('subjects/record')
  @HttpCode(200)
  @Permit("Show who read a subject's values, and how far they are erased", AUDITOR)
  @ApiOkResponse({ type: SubjectRecord })
  async getSubjectRecord(
    @OriginOf() origin: ClientOrigin,
    @Body() body: SubjectRecordRequest,
  ): Promise<SubjectRecord | StreamableFile> {
    const record = await this.subjects.of(origin.namespace, body);
    await this.recordSearch(origin, body, 'record');
    return record.reads.length > MAX_READS_IN_ONE_PIECE ? streamJson(record, 'reads') : record;
  }

  @Post('audit/exposure')
  @HttpCode(200)
  @Permit('Count the people whose values a client read, and find them in a list', {
    scope: 'audit',
    audit: 'audit.exposure',
  })
  @ApiOkResponse({ type: Exposure })
  reportExposure(
    @OriginOf() origin: ClientOrigin,
    @Body() body: ExposureRequest,
  ): Promise<Exposure> {
    return this.exposure.report(origin, body);
  }

  /** Whoever looks a person up is on record before they get the answer. */
  private async recordSearch(
    origin: ClientOrigin,
    { subject }: { subject?: string },
    target: string,
  ): Promise<void> {
    if (!subject) return;
    const subjectHash = this.keyring.hashSubject(origin.namespace, subject);
    await this.commit.append([
      { origin, operation: 'audit.search', outcome: 'ok', subjectHash, target },
    ]);
  }
}

import { ApiProperty } from '@nestjs/swagger';
import { STATUS_BY_CODE } from '../platform/errors';
import { Choice, Rule, Text } from '../platform/http/fields';
import { PageQuery } from '../platform/http/page';
import { LIMITS } from '../platform/limits';
import { parseTime, TIME_FORMAT } from '../platform/time';
import { OPERATIONS, type Outcome, USER_OPERATIONS, type UserOperation } from './audit-event';

export const SubjectField = (description: string) =>
  Text(description, { optional: true, nonEmpty: true, maxCharacters: LIMITS.subjectCharacters });

const TimeField = (description: string) =>
  Text(
    description,
    { optional: true },
    Rule(`must be ${TIME_FORMAT}`, (text: string) => parseTime(text) !== undefined),
  );

export class Attributed {
  @Text('On whose behalf, for the audit trail', {
    optional: true,
    maxCharacters: LIMITS.actorCharacters,
  })
  actor?: string;

  @Text('Why, for the audit trail', { optional: true, maxCharacters: LIMITS.reasonCharacters })
  reason?: string;
}

export class AuditQuery extends PageQuery {
  @Text('Entries about this key', { optional: true, maxCharacters: 64 })
  cipherId?: string;

  @SubjectField('Entries about this subject')
  subject?: string;

  @Text(
    'Entries made by this client',
    { optional: true },
    Rule('must be the name of a client', (name: string) => /^[\w.()-]{1,64}$/.test(name)),
  )
  client?: string;

  @Text(
    'Operations, separated by commas',
    { optional: true, maxCharacters: 500 },
    Rule(`must list some of ${OPERATIONS.join(', ')}`, (names: string) =>
      names.split(',').every((name) => (OPERATIONS as readonly string[]).includes(name)),
    ),
  )
  operation?: string;

  @TimeField('Entries at or after this ISO 8601 time')
  from?: string;

  @TimeField('Entries before this ISO 8601 time')
  to?: string;
}

export class UserEventRequest extends Attributed {
  @Choice('What happened', USER_OPERATIONS)
  operation!: UserOperation;

  @Choice('How it ended', ['ok', 'failed', ...Object.keys(STATUS_BY_CODE)])
  outcome!: Outcome;

  @SubjectField('The id of the user concerned')
  subject?: string;

  @Text('What was acted on', { optional: true, maxCharacters: 128 })
  target?: string;
}

const nullableText = { type: String, nullable: true };

export class AuditItem {
  @ApiProperty({ format: 'date-time' }) time!: string;
  @ApiProperty() client!: string;
  @ApiProperty(nullableText) actor!: string | null;
  @ApiProperty(nullableText) reason!: string | null;
  @ApiProperty({ enum: OPERATIONS }) operation!: string;
  @ApiProperty(nullableText) cipherId!: string | null;
  @ApiProperty(nullableText) target!: string | null;
  @ApiProperty({ description: '`ok`, `failed` or an error code' }) outcome!: string;
  @ApiProperty() requestId!: string;
}

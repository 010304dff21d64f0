import { ApiProperty } from '@nestjs/swagger';
import { OPERATIONS } from '../../common/access/operations';
import { LIMITS } from '../../common/base/limits';
import { parseTime, TIME_FORMAT } from '../../common/base/time';
import { Rule, Text } from '../../common/http/fields';
import { PageQuery } from '../../common/http/page';

export const SubjectField = (description: string) =>
  Text(description, { optional: true, nonEmpty: true, maxCharacters: LIMITS.subjectCharacters });

export const RequiredSubjectField = (description: string) =>
  Text(description, { nonEmpty: true, maxCharacters: LIMITS.subjectCharacters });

export const OnBehalfOfField = () =>
  Text('On whose behalf, for the audit trail', {
    optional: true,
    maxCharacters: LIMITS.actorCharacters,
  });

export const TimeField = (description: string) =>
  Text(
    description,
    { optional: true },
    Rule(`must be ${TIME_FORMAT}`, (text: string) => parseTime(text) !== undefined),
  );

export const ActorField = () =>
  Text('Entries made on behalf of this actor', {
    optional: true,
    nonEmpty: true,
    maxCharacters: LIMITS.actorCharacters,
  });

export const OperationsField = () =>
  Text(
    'Operations, separated by commas',
    { optional: true, maxCharacters: 500 },
    Rule(`must list some of ${OPERATIONS.join(', ')}`, (names: string) =>
      names.split(',').every((name) => (OPERATIONS as readonly string[]).includes(name)),
    ),
  );

export const ClientField = (description: string, options?: { optional: true }) =>
  Text(
    description,
    options,
    Rule('must be the name of a client', (name: string) => /^[\w.()-]{1,64}$/.test(name)),
  );

export class Attributed {
  @OnBehalfOfField()
  actor?: string;

  @Text('Why, for the audit trail', { optional: true, maxCharacters: LIMITS.reasonCharacters })
  reason?: string;
}

export class AuditQuery extends PageQuery {
  @Text('Entries about this key', { optional: true, maxCharacters: 64 })
  cipherId?: string;

  @SubjectField('Entries about this subject')
  subject?: string;

  @ClientField('Entries made by this client', { optional: true })
  client?: string;

  @ActorField()
  actor?: string;

  @OperationsField()
  operation?: string;

  @TimeField('Entries at or after this ISO 8601 time')
  from?: string;

  @TimeField('Entries before this ISO 8601 time')
  to?: string;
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

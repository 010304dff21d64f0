import { ApiProperty } from '@nestjs/swagger';
import { Choice, Field, Integer, Rule, Text } from '../../common/http/fields';
import {
  ActorField,
  AuditQuery,
  OperationsField,
  RequiredSubjectField,
  SubjectField,
  TimeField,
} from '../audit/audit.dto';
import { HoldItem } from '../erasure/restrictions/restrictions.dto';
import { type Kind, KINDS } from './kinds';
import { RANGES } from './ranges';

export const count = (description?: string) =>
  ({ type: 'integer', format: 'int64', description }) as const;
const bars = (description: string) => ({ ...count(description), isArray: true });
const time = (description?: string) => ({ type: String, format: 'date-time', description });
export const timeOrNull = (description: string) => ({ ...time(description), nullable: true });
const nullableText = { type: String, nullable: true };

const Flag = (description: string) =>
  Field(
    description,
    { optional: true },
    { type: Boolean },
    Rule('must be true or false', (flag) => typeof flag === 'boolean'),
  );

export class ActivityRequest {
  @Choice('60 minutes, 24 hours or 30 days, up to now', Object.keys(RANGES))
  range!: keyof typeof RANGES;

  @Integer('Days begin at midnight this many hours east of UTC', -12, 14, { optional: true })
  utcOffsetHours?: number;

  @Integer('The same in minutes, for zones such as India', -720, 840, { optional: true })
  utcOffsetMinutes?: number;

  @Flag('Count up to one exact moment, and add `selection` to the answer. The fields below need it')
  select?: boolean;

  @SubjectField('Count only entries about this subject')
  subject?: string;

  @Text('Count only entries about this key', { optional: true, maxCharacters: 64 })
  cipherId?: string;

  @ActorField()
  actor?: string;

  @OperationsField()
  operation?: string;

  @TimeField('The start of the selection. With neither this nor `to`, the start of the range')
  from?: string;

  @TimeField('The end of the selection')
  to?: string;
}

export class ClientActivity {
  @ApiProperty() client!: string;
  @ApiProperty(bars('Values decrypted or opened, and keys leased, in each step')) reads!: number[];
  @ApiProperty(bars('Values encrypted or sealed')) writes!: number[];
  @ApiProperty(bars('Entries whose outcome is not `ok`')) refusals!: number[];
  @ApiProperty(bars('Keys shredded or expired')) erasures!: number[];
  @ApiProperty(bars('All other entries')) other!: number[];
}

export class ClientTotals {
  @ApiProperty() client!: string;
  @ApiProperty(count()) reads!: number;
  @ApiProperty(count()) writes!: number;
  @ApiProperty(count()) refusals!: number;
  @ApiProperty(count()) erasures!: number;
  @ApiProperty(count()) other!: number;
}

export class Selection {
  @ApiProperty(time('Nothing later is counted')) asOf!: string;
  @ApiProperty(time('Search from here to list what was counted')) from!: string;
  @ApiProperty(time('Search up to here')) to!: string;
  @ApiProperty({ description: 'False if there were too many entries to count them all' })
  isComplete!: boolean;
  @ApiProperty({ type: [ClientTotals] }) clients!: ClientTotals[];
}

export class Activity {
  @ApiProperty(time()) from!: string;
  @ApiProperty(time()) to!: string;
  @ApiProperty(count()) stepSeconds!: number;
  @ApiProperty({ description: 'The counts may lack more than the last half minute' })
  isCounting!: boolean;
  @ApiProperty({ type: [ClientActivity] }) clients!: ClientActivity[];
  @ApiProperty({ required: false, description: 'Only with `select`' }) selection?: Selection;
}

export class EntrySearchRequest extends AuditQuery {
  @Choice('Entries that the chart counts as this', KINDS, { optional: true })
  kind?: Kind;
}

export class SubjectRecordRequest {
  @RequiredSubjectField('Whose record')
  subject!: string;

  @Flag('Add `details` to the answer')
  details?: boolean;
}

/** Reads that differ only in key and time. */
export class SubjectReads {
  @ApiProperty() client!: string;
  @ApiProperty({ type: String, nullable: true }) actor!: string | null;
  @ApiProperty({ type: String, nullable: true }) reason!: string | null;
  @ApiProperty() operation!: string;
  @ApiProperty({ description: '`ok`, or the error code of a refused try' }) outcome!: string;
  @ApiProperty(count('Values, or leases')) count!: number;
  @ApiProperty(count('How many different keys')) keys!: number;
  @ApiProperty({ type: String, nullable: true, description: 'The key that was read last' })
  cipherId!: string | null;
  @ApiProperty(time()) firstAt!: string;
  @ApiProperty(time()) lastAt!: string;
}

export class SubjectErasure {
  @ApiProperty(count('Keys that decrypt')) liveKeys!: number;
  @ApiProperty(count('Keys that are refused, but still exist')) waitingKeys!: number;
  @ApiProperty(timeOrNull('When the last of those is due')) waitingUntil!: string | null;
  @ApiProperty(count('Keys whose destruction the trail shows')) destroyedKeys!: number;
  @ApiProperty(timeOrNull('Of the last of those')) destroyedAt!: string | null;
  @ApiProperty({ description: 'A finalization covers all of those' }) isFinal!: boolean;
}

/** One request, or one run of keys that were destroyed when their time had come. */
export class SubjectEvent {
  @ApiProperty(time()) time!: string;
  @ApiProperty() operation!: string;
  @ApiProperty() outcome!: string;
  @ApiProperty() client!: string;
  @ApiProperty(nullableText) actor!: string | null;
  @ApiProperty(nullableText) reason!: string | null;
  @ApiProperty(nullableText) target!: string | null;
  @ApiProperty(count()) keys!: number;
  @ApiProperty(count('For a shred: of how many keys it was undone')) undoneKeys!: number;
}

export class SubjectDetails {
  @ApiProperty({ description: 'As `erasure`, without the keys that expired' })
  requested!: SubjectErasure;
  @ApiProperty(count('Keys that expired, destroyed yet or not')) expiredKeys!: number;
  @ApiProperty({ type: [HoldItem], description: 'Those in force' }) holds!: HoldItem[];
  @ApiProperty(timeOrNull('Set while it is closed')) closedAt!: string | null;
  @ApiProperty({ type: [SubjectEvent], description: 'Erasures, holds and closing; latest first' })
  history!: SubjectEvent[];
}

export class SubjectRecord {
  @ApiProperty(time()) asOf!: string;
  @ApiProperty(timeOrNull("The namespace's oldest entry")) trailStartsAt!: string | null;
  @ApiProperty({ description: 'False if only the newest entries were looked at' })
  isComplete!: boolean;
  @ApiProperty() erasure!: SubjectErasure;
  @ApiProperty({ required: false, description: 'Only if asked for' }) details?: SubjectDetails;
  @ApiProperty({ type: [SubjectReads], description: 'The latest first' }) reads!: SubjectReads[];
}

import { ApiProperty } from '@nestjs/swagger';
import { Field, Rule } from '../../../common/http/fields';
import { ClientField, TimeField } from '../../audit/audit.dto';
import { count, timeOrNull } from '../activity.dto';

const MAX_SUBJECTS = 10_000;

export class ExposureRequest {
  @ClientField('Whose reads')
  client!: string;

  @TimeField('Reads at or after this ISO 8601 time')
  from?: string;

  @TimeField('Reads before this ISO 8601 time')
  to?: string;

  @Field(
    'Subjects to look for among those affected',
    { optional: true },
    { type: [String], maxItems: MAX_SUBJECTS },
    Rule('must be an array', Array.isArray),
    Rule(
      `must have at most ${MAX_SUBJECTS} items`,
      (list: unknown[]) => list.length <= MAX_SUBJECTS,
      { code: 'too_large' },
    ),
  )
  subjects?: string[];
}

export class Exposure {
  @ApiProperty(count('Different people whose values were read or whose keys were leased'))
  subjects!: number;
  @ApiProperty(count('Their values, counted each time they were read. A lease counts as one'))
  values!: number;
  @ApiProperty(count('How many of `values` are leases, which open any number of values'))
  leases!: number;
  @ApiProperty(count('Reads of values that have no subject. They are not in `values`'))
  withoutSubject!: number;
  @ApiProperty({ type: [String], description: 'The given subjects that were affected, in order' })
  matches!: string[];
  @ApiProperty(timeOrNull("The namespace's oldest entry. Earlier reads are unknown"))
  trailStartsAt!: string | null;
}

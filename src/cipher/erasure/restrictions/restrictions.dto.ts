import { ApiProperty } from '@nestjs/swagger';
import { LIMITS } from '../../../common/base/limits';
import { Rule, Text } from '../../../common/http/fields';
import { PageQuery } from '../../../common/http/page';
import {
  Attributed,
  OnBehalfOfField,
  RequiredSubjectField,
  SubjectField,
} from '../../audit/audit.dto';
import { CategoryField } from '../../keys/category-field';
import { SubjectsField } from '../erasure.dto';

class Justified {
  @Text(
    'Why, such as the number of a case',
    { nonEmpty: true, maxCharacters: LIMITS.reasonCharacters },
    Rule('must not hold U+0000', (text: string) => !text.includes('\0')),
  )
  reason!: string;

  @OnBehalfOfField()
  actor?: string;
}

export class HoldRequest extends Justified {
  @RequiredSubjectField('Whose keys to keep, also those that are made later')
  subject!: string;

  @CategoryField("Keeps only the key of this category's sealed values")
  category?: string;
}

export class ReleaseRequest extends Justified {
  @Text('From `POST /holds`', { maxCharacters: 64 })
  id!: string;
}

export class HoldSearch extends PageQuery {
  @SubjectField('Only the holds on this subject')
  subject?: string;
}

export class ReopenRequest extends Attributed {
  @RequiredSubjectField('Who may have values again')
  subject!: string;
}

export class ErasableRequest extends Attributed {
  @SubjectsField('Subjects that the caller is about to erase')
  subjects!: string[];
}

export class HoldId {
  @ApiProperty() id!: string;
}

export class HoldItem extends HoldId {
  @ApiProperty({ type: String, nullable: true }) category!: string | null;
  @ApiProperty() reason!: string;
  @ApiProperty() client!: string;
  @ApiProperty({ format: 'date-time' }) placedAt!: string;
}

export class Reopened {
  @ApiProperty({ description: 'False if the subject was not closed' }) reopened!: boolean;
}

export class Erasable {
  @ApiProperty({ type: [String], enum: ['ok', 'subject_held'] }) results!: (
    'ok' | 'subject_held'
  )[];
}

export class HoldsExist {
  @ApiProperty() hasHolds!: boolean;
}

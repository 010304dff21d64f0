import { ApiProperty } from '@nestjs/swagger';
import { LIMITS } from '../../common/base/limits';
import { Field, List, Rule, Text } from '../../common/http/fields';
import { PageQuery } from '../../common/http/page';
import { Attributed, SubjectField } from '../audit/audit.dto';
import { CategoryField } from '../keys/category-field';
import { CIPHER_ID_FORM, type CipherId, isCipherId } from '../keys/cipher-id-field';

const AreCipherIds = Rule(`must each be ${CIPHER_ID_FORM}`, (ids: unknown[]) =>
  ids.every(isCipherId),
);

export function isUserId(text?: string | null): text is string {
  return /^[0-9a-f-]{36}$/.test(text ?? '');
}

export class ShredRequest extends Attributed {
  @List('Keys to destroy; give this or `subject`', String, { optional: true }, AreCipherIds)
  cipherIds?: CipherId[];

  @SubjectField('Destroys every key of this subject')
  subject?: string;

  @CategoryField("With `subject`: destroys only the key of this category's sealed values")
  category?: string;

  @Field(
    'Answer 404, and destroy nothing, if an id or the subject is unknown',
    { optional: true },
    { type: Boolean },
    Rule('must be true or false', (value) => typeof value === 'boolean'),
  )
  strict?: boolean;
}

export class UserShredRequest {
  @Text('The user', {}, Rule('must be the id of a user', isUserId))
  userId!: string;

  @List(
    'Keys whose values live on under new keys. Without it, the user was deleted',
    String,
    { optional: true },
    AreCipherIds,
  )
  replacedCipherIds?: CipherId[];

  @Text('On whose behalf, for the audit trail', {
    optional: true,
    maxCharacters: LIMITS.actorCharacters,
  })
  actor?: string;
}

export class Shredded {
  @ApiProperty({ description: 'Keys that this call destroyed' }) shredded!: number;
}

export class SubjectKeysRequest extends PageQuery {
  @Text('Whose keys to list', { nonEmpty: true, maxCharacters: LIMITS.subjectCharacters })
  subject!: string;
}

export class SubjectKey {
  @ApiProperty() cipherId!: string;
  @ApiProperty({ type: String, format: 'date-time', nullable: true }) expiresAt!: string | null;
}

export class ErasedUserItem {
  @ApiProperty() userId!: string;
  @ApiProperty({ description: 'Continues after this item, also at a later time' }) cursor!: string;
}

import { ApiProperty } from '@nestjs/swagger';
import { LIMITS } from '../../common/base/limits';
import { Field, hasAtMostCharacters, List, Rule, Text } from '../../common/http/fields';
import { ItemError } from '../../common/http/item-error';
import { PageQuery } from '../../common/http/page';
import {
  Attributed,
  OnBehalfOfField,
  RequiredSubjectField,
  SubjectField,
} from '../audit/audit.dto';
import { CategoryField } from '../keys/category-field';
import { CIPHER_ID_FORM, type CipherId, isCipherId } from '../keys/cipher-id-field';

const AreCipherIds = Rule(`must each be ${CIPHER_ID_FORM}`, (ids: unknown[]) =>
  ids.every(isCipherId),
);

export function isUserId(text?: string | null): text is string {
  return /^[0-9a-f-]{36}$/.test(text ?? '');
}

export const SubjectsField = (description: string) =>
  List(
    description,
    String,
    {},
    Rule(
      `must each be a well-formed string of 1 to ${LIMITS.subjectCharacters} characters`,
      (subjects: unknown[]) => subjects.every(isSubject),
    ),
  );

function isSubject(text: unknown): boolean {
  if (typeof text !== 'string' || !text.isWellFormed() || text.trim() === '') return false;
  return hasAtMostCharacters(text, LIMITS.subjectCharacters);
}

const Flag = (description: string) =>
  Field(
    description,
    { optional: true },
    { type: Boolean },
    Rule('must be true or false', (value) => typeof value === 'boolean'),
  );

class SubjectShredOptions extends Attributed {
  @CategoryField("For a subject: destroys only the key of this category's sealed values")
  category?: string;

  @Flag('For a subject: refuses new values for them, until `/subjects/reopen`')
  close?: boolean;
}

export class ShredBatchRequest extends SubjectShredOptions {
  @SubjectsField('Destroys every key of these subjects; each succeeds or fails on its own')
  subjects!: string[];
}

export class ShredRequest extends SubjectShredOptions {
  @List('Keys to destroy; give this or `subject`', String, { optional: true }, AreCipherIds)
  cipherIds?: CipherId[];

  @SubjectField('Destroys every key of this subject')
  subject?: string;

  @Flag('Answer 404, and destroy nothing, if an id or the subject is unknown')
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

  @OnBehalfOfField()
  actor?: string;
}

export class Shredded {
  @ApiProperty({ description: 'Keys that this call destroyed' }) shredded!: number;
}

class ShreddedSubject {
  @ApiProperty({ required: false }) shredded?: number;
  @ApiProperty({ required: false }) error?: ItemError;
}

export class ShreddedBatch {
  @ApiProperty({ type: [ShreddedSubject] }) results!: ShreddedSubject[];
}

export class SubjectKeysRequest extends PageQuery {
  @RequiredSubjectField('Whose keys to list')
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

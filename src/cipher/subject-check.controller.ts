import { Body, Controller, HttpCode, Post, Req } from '@nestjs/common';
import { ApiOkResponse, ApiProperty, ApiTags } from '@nestjs/swagger';
import type { FastifyRequest } from 'fastify';
import { Permit } from '../common/access/permission';
import { originOf } from '../common/access/request-parameters';
import { LIMITS } from '../common/base/limits';
import { Field, List, Rule, Text } from '../common/http/fields';
import { parseCipherId } from '../crypto/cipher-id';
import { SharedCommit } from './commit/shared-commit';
import { Keyring } from './keyring/keyring';
import { CIPHER_ID_FORM, type CipherId, isCipherId } from './keys/cipher-id-field';
import { KeyRepository } from './keys/key-repository';

const RESULTS = ['ok', 'other_subject', 'key_destroyed', 'key_not_found'] as const;

class SubjectCheck {
  @Field('From `/encrypt`', {}, { type: String }, Rule(`must be ${CIPHER_ID_FORM}`, isCipherId))
  cipherId!: CipherId;

  @Text('Whose key it should be', { nonEmpty: true, maxCharacters: LIMITS.subjectCharacters })
  subject!: string;
}

class SubjectCheckRequest {
  @List('Keys, each with the subject to compare', SubjectCheck)
  items!: SubjectCheck[];
}

class SubjectCheckResults {
  @ApiProperty({ type: [String], enum: RESULTS }) results!: (typeof RESULTS)[number][];
}

/**
 * Confirms a subject that the caller names, and never tells one. Since that still lets a caller
 * test guesses, it needs a scope that could learn as much otherwise, and each call is audited.
 */
@ApiTags('cipher')
@Controller()
export class SubjectCheckController {
  constructor(
    private readonly keys: KeyRepository,
    private readonly keyring: Keyring,
    private readonly commit: SharedCommit,
  ) {}

  @Post('subjects/check')
  @HttpCode(200)
  @Permit('Tell whether keys belong to the given subjects', {
    scope: 'decrypt',
    orScope: 'shred',
    audit: 'subject.check',
  })
  @ApiOkResponse({ type: SubjectCheckResults })
  async checkSubjects(
    @Req() request: FastifyRequest,
    @Body() { items }: SubjectCheckRequest,
  ): Promise<SubjectCheckResults> {
    const origin = originOf(request);
    const { namespace } = origin;
    const ids = items.map(({ cipherId }) => parseCipherId(String(cipherId), namespace));
    const rowOf = await this.keys.find(ids.filter((id) => id !== undefined));
    const now = Date.now();
    const results = items.map(({ subject }, at) => {
      const id = ids[at];
      const row = id && rowOf(id);
      if (row?.namespace !== namespace) return 'key_not_found';
      if (row.state !== 'live' || (row.expiresAt ?? Infinity) <= now) return 'key_destroyed';
      const isSame = row.subjectHash?.equals(this.keyring.hashSubject(namespace, subject));
      return isSame ? 'ok' : 'other_subject';
    });
    const target = `${items.length} keys`;
    await this.commit.append([{ origin, operation: 'subject.check', outcome: 'ok', target }]);
    return { results };
  }
}

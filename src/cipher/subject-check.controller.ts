import { Body, Controller, HttpCode, Post, Req } from '@nestjs/common';
import { ApiOkResponse, ApiProperty, ApiTags } from '@nestjs/swagger';
import type { FastifyRequest } from 'fastify';
import type { ClientCaller } from '../common/access/caller';
import { outsideCategories, Permit, reachesCategory } from '../common/access/permission';
import { originOf } from '../common/access/request-parameters';
import { Field, List, Rule } from '../common/http/fields';
import { parseCipherId } from '../crypto/cipher-id';
import { RequiredSubjectField } from './audit/audit.dto';
import { SharedCommit } from './commit/shared-commit';
import { Restrictions } from './erasure/restrictions/restrictions';
import { Keyring } from './keyring/keyring';
import { CategoryField } from './keys/category-field';
import { CIPHER_ID_FORM, type CipherId, isCipherId } from './keys/cipher-id-field';
import { KeyRepository } from './keys/key-repository';
import { categoryTagOf, isOfCategory } from './keys/subject-key';

const RESULTS = ['ok', 'other_subject', 'key_destroyed', 'key_not_found'] as const;

class SubjectCheck {
  @Field('From `/encrypt`', {}, { type: String }, Rule(`must be ${CIPHER_ID_FORM}`, isCipherId))
  cipherId!: CipherId;

  @RequiredSubjectField('Whose key it should be')
  subject!: string;

  @CategoryField('For the key of a sealed value: the category that it should have')
  category?: string;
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
    private readonly restrictions: Restrictions,
    private readonly commit: SharedCommit,
  ) {}

  @Post('subjects/check')
  @HttpCode(200)
  @Permit('Tell whether keys belong to the given subjects', {
    scope: 'decrypt',
    orScope: 'shred',
    checksCategories: true,
    audit: 'subject.check',
  })
  @ApiOkResponse({ type: SubjectCheckResults })
  async checkSubjects(
    @Req() request: FastifyRequest,
    @Body() { items }: SubjectCheckRequest,
  ): Promise<SubjectCheckResults> {
    const origin = originOf(request);
    const { namespace } = origin;
    const client = request.caller as ClientCaller;
    const outside = items.findIndex(({ category }) => !reachesCategory(client, category));
    if (outside >= 0) throw outsideCategories(client, `items[${outside}].category`);
    const ids = items.map(({ cipherId }) => parseCipherId(String(cipherId), namespace));
    const rowOf = await this.keys.find(ids.filter((id) => id !== undefined));
    const rows = ids.map((id) => id && rowOf(id));
    const expired = await this.restrictions.expiredAmong(rows, Date.now());
    const results = items.map(({ subject, category }, at) => {
      const row = rows[at];
      if (row?.namespace !== namespace) return 'key_not_found';
      if (row.state !== 'live' || expired.has(row)) return 'key_destroyed';
      const isSame = row.subjectHash?.equals(this.keyring.hashSubject(namespace, subject));
      const tag = category ? categoryTagOf(this.keyring, namespace, category) : undefined;
      return isSame && isOfCategory(row.id, tag) ? 'ok' : 'other_subject';
    });
    const target = `${items.length} keys`;
    await this.commit.append([{ origin, operation: 'subject.check', outcome: 'ok', target }]);
    return { results };
  }
}

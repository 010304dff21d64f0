import { ApiProperty } from '@nestjs/swagger';
import { LIMITS } from '../common/base/limits';
import { Choice, Field, Integer, List, Rule, Text } from '../common/http/fields';
import { ItemError } from '../common/http/item-error';
import { Attributed, SubjectField } from './audit/audit.dto';
import { CIPHER_ID_FORM, type CipherId, isCipherId } from './keys/cipher-id-field';

export type Encoding = 'utf8' | 'base64';

const HUNDRED_YEARS_IN_SECONDS = 100 * 366 * 24 * 3600;

export const AadField = () =>
  Text('Context that the value is bound to; needed again to decrypt, and never stored', {
    optional: true,
    maxBytes: LIMITS.aadBytes,
    encodingField: 'aadEncoding',
    example: 'users/7/name',
  });

export const EncodingField = (field = 'data') =>
  Choice(`How \`${field}\` is written; \`utf8\` by default`, ['utf8', 'base64'], {
    optional: true,
  });

export class PlainValue {
  @Text('The value, up to 1 MiB', { example: '朱晔' })
  data!: string;

  @AadField()
  aad?: string;

  @EncodingField('aad')
  aadEncoding?: Encoding;

  @EncodingField()
  encoding?: Encoding;
}

export class EncryptRequest extends PlainValue {
  @SubjectField('Whose value this is, so that `/shred` can erase all of theirs')
  subject?: string;

  @Integer('Seconds until the key expires', 1, HUNDRED_YEARS_IN_SECONDS, { optional: true })
  ttlSeconds?: number;
}

export class DecryptRequest extends Attributed {
  @Field('From `/encrypt`', {}, { type: String }, Rule(`must be ${CIPHER_ID_FORM}`, isCipherId))
  cipherId!: CipherId;

  @Text('From `/encrypt`')
  cipherText!: string;

  @AadField()
  aad?: string;

  @EncodingField('aad')
  aadEncoding?: Encoding;

  @EncodingField()
  encoding?: Encoding;
}

export class EncryptBatchRequest {
  @List('Values to encrypt, all or none', EncryptRequest)
  items!: EncryptRequest[];
}

export class DecryptBatchRequest {
  @List('Values to decrypt; each succeeds or fails on its own', DecryptRequest)
  items!: DecryptRequest[];
}

export class BlindIndexRequest {
  @Text('Names the index; equal values hash apart in different ones', {
    nonEmpty: true,
    maxCharacters: 128,
    example: 'customers.email',
  })
  index!: string;

  @List(
    'Values to hash, exactly as given',
    String,
    {},
    Rule('must each be a well-formed string', (values: unknown[]) =>
      values.every((value) => typeof value === 'string' && value.isWellFormed()),
    ),
    Rule(
      `must each have at most ${LIMITS.valueBytes} bytes`,
      (values: string[]) => values.every((value) => Buffer.byteLength(value) <= LIMITS.valueBytes),
      { code: 'too_large' },
    ),
  )
  values!: string[];
}

export class Encrypted {
  @ApiProperty() cipherId!: string;
  @ApiProperty({ description: 'Base64 of ciphertext and tag' }) cipherText!: string;
}

export class Decrypted {
  @ApiProperty() data!: string;
}

export class EncryptedBatch {
  @ApiProperty({ type: [Encrypted] }) results!: Encrypted[];
}

class DecryptedItem {
  @ApiProperty({ required: false }) data?: string;
  @ApiProperty({ required: false }) error?: ItemError;
}

export class DecryptedBatch {
  @ApiProperty({ type: [DecryptedItem] }) results!: DecryptedItem[];
}

export class BlindIndexes {
  @ApiProperty({ type: [String], description: '64 hex digits per value' }) results!: string[];
}

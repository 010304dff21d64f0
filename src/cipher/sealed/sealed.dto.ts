import { ApiProperty } from '@nestjs/swagger';
import { List, Text } from '../../common/http/fields';
import { ItemError } from '../../common/http/item-error';
import { Attributed, RequiredSubjectField, SubjectField } from '../audit/audit.dto';
import { AadField, type Encoding, EncodingField, PlainValue } from '../cipher.dto';
import { CategoryField } from '../keys/category-field';

const CATEGORY = "Which of the subject's keys to use; `default` by default";

export class SealItem extends PlainValue {
  @RequiredSubjectField('Whose value this is')
  subject!: string;

  @CategoryField(CATEGORY)
  category?: string;
}

export class SealRequest {
  @List('Values to seal, all or none', SealItem)
  items!: SealItem[];
}

export class OpenItem {
  @Text('From `/seal`')
  sealed!: string;

  @AadField()
  aad?: string;

  @EncodingField('aad')
  aadEncoding?: Encoding;

  @EncodingField()
  encoding?: Encoding;
}

export class OpenRequest extends Attributed {
  @List('Values to open; each succeeds or fails on its own', OpenItem)
  items!: OpenItem[];
}

export class LeaseItem {
  @SubjectField('To seal: whose key to lease. Give this or `keyId`')
  subject?: string;

  @CategoryField(CATEGORY)
  category?: string;

  @Text('To open: the first 16 bytes of a sealed value, as a UUID', { optional: true })
  keyId?: string;
}

export class LeaseRequest extends Attributed {
  @List('Keys to lease; each succeeds or fails on its own', LeaseItem)
  items!: LeaseItem[];
}

class SealedValue {
  @ApiProperty({ description: 'Starts with `fk1.`' }) sealed!: string;
}

export class SealedValues {
  @ApiProperty({ type: [SealedValue] }) results!: SealedValue[];
}

class Lease {
  @ApiProperty({ required: false }) keyId?: string;
  @ApiProperty({ required: false, description: 'Base64 of 32 bytes' }) key?: string;
  @ApiProperty({ required: false }) error?: ItemError;
}

export class Leases {
  @ApiProperty({ description: 'How long the keys may be kept; 0 for one call' }) seconds!: number;
  @ApiProperty({ type: [Lease] }) results!: Lease[];
}

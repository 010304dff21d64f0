import { ApiProperty } from '@nestjs/swagger';
import type { ErrorCode, Problem } from '../base/errors';

/** The refusal of one item of a batch. */
export class ItemError {
  @ApiProperty({ type: String }) code!: ErrorCode;
  @ApiProperty() detail!: string;
}

export function itemError({ code, detail }: Problem): { error: ItemError } {
  return { error: { code, detail } };
}

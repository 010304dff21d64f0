import type { Type } from '@nestjs/common';
import { ApiOkResponse, getSchemaPath } from '@nestjs/swagger';
import { invalid } from '../errors';
import { Rule, Text } from './fields';

const DEFAULT_PAGE_SIZE = 50;
const MAX_PAGE_SIZE = 1000;

export interface Page<Item> {
  items: Item[];
  nextCursor: string | null;
}

export class PageQuery {
  @Text('The `nextCursor` of the page before', { optional: true, maxCharacters: 1024 })
  cursor?: string;

  @Text(
    `Items per page, 1 to ${MAX_PAGE_SIZE}; ${DEFAULT_PAGE_SIZE} by default`,
    { optional: true },
    Rule(
      `must be a whole number from 1 to ${MAX_PAGE_SIZE}`,
      (text: string) => /^[1-9]\d*$/.test(text) && Number(text) <= MAX_PAGE_SIZE,
    ),
  )
  limit?: string;
}

export function pageSize({ limit }: PageQuery): number {
  return limit === undefined ? DEFAULT_PAGE_SIZE : Number(limit);
}

export function badCursor(): Error {
  return invalid('cursor', 'must be the nextCursor of an earlier page');
}

export function ApiPageResponse(item: Type<object>): MethodDecorator {
  return ApiOkResponse({
    schema: {
      type: 'object',
      required: ['items', 'nextCursor'],
      properties: {
        items: { type: 'array', items: { $ref: getSchemaPath(item) } },
        nextCursor: { type: 'string', nullable: true },
      },
    },
  });
}

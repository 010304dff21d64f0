import { applyDecorators, type Type } from '@nestjs/common';
import { ApiProperty, type ApiPropertyOptions } from '@nestjs/swagger';
import * as check from 'class-validator';
import { LIMITS } from '../base/limits';
import { countCharacters } from '../base/text';
import type { RuleContext } from './validation';

// Each decorator here states a field once, for both validation and OpenAPI.

interface FieldOptions {
  optional?: boolean;
  nullable?: boolean;
  example?: unknown;
}

interface TextOptions extends FieldOptions {
  nonEmpty?: boolean;
  maxCharacters?: number;
  maxBytes?: number;
  /** The field that may say "base64"; `maxBytes` then counts the decoded bytes. */
  encodingField?: string;
}

const TOO_LARGE: RuleContext = { code: 'too_large' };

export function Rule<Value>(
  message: string,
  holds: (value: Value, object: Record<string, unknown>) => boolean,
  context?: RuleContext,
): PropertyDecorator {
  const validate = (value: Value, args?: check.ValidationArguments) =>
    holds(value, args?.object as Record<string, unknown>);
  return check.ValidateBy({ name: 'rule', validator: { validate } }, { message, context });
}

export function Field(
  description: string,
  { optional = false, nullable = false, example }: FieldOptions,
  schema: ApiPropertyOptions,
  ...rules: (PropertyDecorator | false)[]
): PropertyDecorator {
  const documented = { description, example, required: !optional, ...(nullable && { nullable }) };
  return applyDecorators(
    ApiProperty({ ...schema, ...documented } as ApiPropertyOptions),
    // Null is not "absent": an AAD that became null by accident must not pass as none.
    check.ValidateIf((_, value) => (value === null ? !nullable : value !== undefined || !optional)),
    ...rules.filter((rule) => rule !== false),
  );
}

export function Text(
  description: string,
  options: TextOptions = {},
  ...more: PropertyDecorator[]
): PropertyDecorator {
  const { nonEmpty = false, maxCharacters = Infinity, maxBytes = Infinity } = options;
  const encodingIn = (object: Record<string, unknown>) =>
    options.encodingField && object[options.encodingField] === 'base64' ? 'base64' : 'utf8';
  return Field(
    description,
    options,
    { type: String, minLength: nonEmpty ? 1 : undefined, maxLength: options.maxCharacters },
    check.IsString({ message: 'must be a string' }),
    // Lone surrogates all become the same UTF-8, so different texts would collide.
    Rule('must be well-formed Unicode', (text: string) => text.isWellFormed()),
    nonEmpty && Rule('must not be empty', (text: string) => text.trim() !== ''),
    maxCharacters < Infinity &&
      Rule(`must have at most ${maxCharacters} characters`, (text: string) =>
        hasAtMostCharacters(text, maxCharacters),
      ),
    maxBytes < Infinity &&
      Rule(
        `must have at most ${maxBytes} bytes`,
        (text: string, object) => Buffer.byteLength(text, encodingIn(object)) <= maxBytes,
        TOO_LARGE,
      ),
    ...more,
  );
}

// The length alone settles it for most texts, and keeps a huge one from being counted.
export function hasAtMostCharacters(text: string, max: number): boolean {
  return text.length <= max || (text.length <= 2 * max && countCharacters(text) <= max);
}

export function Choice(
  description: string,
  choices: readonly string[],
  options: FieldOptions = {},
): PropertyDecorator {
  const message = `must be one of ${choices.join(', ')}`;
  return Field(description, options, { enum: [...choices] }, check.IsIn(choices, { message }));
}

export function Integer(
  description: string,
  minimum: number,
  maximum: number,
  options: FieldOptions = {},
): PropertyDecorator {
  const message = `must be a whole number from ${minimum} to ${maximum}`;
  return Field(
    description,
    options,
    { type: 'integer', format: maximum < 2 ** 31 ? 'int32' : 'int64', minimum, maximum },
    check.IsInt({ message }),
    check.Min(minimum, { message }),
    check.Max(maximum, { message }),
  );
}

export function List(
  description: string,
  element: Type<object> | StringConstructor,
  options: FieldOptions = {},
  ...more: PropertyDecorator[]
): PropertyDecorator {
  const each = element === String ? undefined : element;
  return Field(
    description,
    options,
    { type: [element], maxItems: LIMITS.batchItems },
    check.IsArray({ message: 'must be an array' }),
    check.ArrayMaxSize(LIMITS.batchItems, {
      message: `must have at most ${LIMITS.batchItems} items`,
      context: { ...TOO_LARGE, each },
    }),
    ...more,
  );
}

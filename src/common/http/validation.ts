import type { ArgumentMetadata, PipeTransform, Type } from '@nestjs/common';
import { getMetadataStorage, type ValidationArguments, ValidationTypes } from 'class-validator';
import { type ErrorCode, invalid, Problem } from '../base/errors';

/** What a constraint's `context` may carry. */
export interface RuleContext {
  code?: ErrorCode;
  /** The DTO of each element of an array. */
  each?: Type<object>;
}

interface Rule extends RuleContext {
  holds(value: unknown, object: object): boolean;
  fault: string;
}

interface Field {
  applies: ((object: object, value: unknown) => boolean)[];
  rules: Rule[];
}

// What serializers write for a field that was never set. It is not taken for "absent", since a
// subject that became null by accident would silently escape erasure.
const UNSET_FORMS: unknown[] = [null, '', 0];
const LEAVE_IT_OUT =
  'leave the field out if it has no value (Jackson: @JsonInclude(NON_NULL); Python: drop the None values; Go: omitempty)';

const plans = new Map<Type<object>, Map<string, Field>>();

/**
 * Checks bodies and queries against their DTO's class-validator constraints. Nothing is coerced,
 * and unknown fields are refused, since a misspelt `aad` would silently weaken a value.
 */
export class DtoPipe implements PipeTransform {
  transform(value: unknown, { type, metatype }: ArgumentMetadata): unknown {
    const isDto = (type === 'body' || type === 'query') && metatype !== undefined;
    return isDto ? validated(metatype as Type<object>, value) : value;
  }
}

export function validated<Dto extends object>(dto: Type<Dto>, input: unknown, path = ''): Dto {
  if (typeof input !== 'object' || input === null || Array.isArray(input)) {
    if (path) throw invalid(path.slice(0, -1), 'must be a JSON object');
    throw new Problem('invalid_request', 'The body must be a JSON object');
  }
  const plan = planOf(dto);
  for (const name of Object.keys(input)) if (!plan.has(name)) throw unknownField(path, name, plan);
  for (const [name, { applies, rules }] of plan) {
    const value = (input as Record<string, unknown>)[name];
    if (!applies.every((condition) => condition(input, value))) continue;
    if (value === undefined) throw invalid(path + name, 'is required');
    for (const rule of rules) {
      if (!rule.holds(value, input)) {
        const isOptional = !applies.every((condition) => condition(input, undefined));
        throw refusal(rule, path + name, isOptional && UNSET_FORMS.includes(value));
      }
      const { each } = rule;
      if (each)
        (value as unknown[]).forEach((item, at) => validated(each, item, `${path}${name}[${at}].`));
    }
  }
  return input as Dto;
}

function refusal({ code, fault }: Rule, field: string, looksUnset: boolean): Problem {
  const detail = `${field} ${fault}${looksUnset ? `; ${LEAVE_IT_OUT}` : ''}`;
  return new Problem(code ?? 'invalid_request', detail, { field });
}

function unknownField(path: string, name: string, plan: Map<string, Field>): Problem {
  const known = `known fields: ${[...plan.keys()].join(', ') || 'none'}`;
  // A name that does not look like one may be a value in the wrong place, so it is not repeated.
  if (/^[A-Za-z_]{1,24}$/.test(name)) return invalid(path + name, `is not known; ${known}`);
  return new Problem('invalid_request', `The request has an unknown field; ${known}`);
}

// class-validator's own executor searches all metadata again for every object it checks.
function planOf(dto: Type<object>): Map<string, Field> {
  let plan = plans.get(dto);
  if (!plan) plans.set(dto, (plan = compile(dto)));
  return plan;
}

function compile(dto: Type<object>): Map<string, Field> {
  const storage = getMetadataStorage();
  const plan = new Map<string, Field>();
  for (const metadata of storage.getTargetValidationMetadatas(dto, '', false, false)) {
    const field = plan.get(metadata.propertyName) ?? { applies: [], rules: [] };
    plan.set(metadata.propertyName, field);
    if (metadata.type === ValidationTypes.CONDITIONAL_VALIDATION) {
      field.applies.push(metadata.constraints[0] as Field['applies'][number]);
      continue;
    }
    const { constraints } = metadata;
    for (const { instance } of storage.getTargetValidatorConstraints(metadata.constraintCls)) {
      field.rules.push({
        holds: (value, object) =>
          instance.validate(value, { constraints, object } as ValidationArguments) === true,
        fault: typeof metadata.message === 'string' ? metadata.message : 'is not valid',
        ...(metadata.context as RuleContext | undefined),
      });
    }
  }
  return plan;
}

import type { FastifyRequest } from 'fastify';
import type { ClientOrigin } from '../../common/access/origin';
import { invalid, Problem, tooLarge } from '../../common/base/errors';
import { LIMITS } from '../../common/base/limits';
import {
  type Fields,
  isFields,
  isSwitchedOn,
  isUnset,
  optionalNumber,
  optionalText,
} from './fields';
import { withoutMount } from './name';
import type { TransitName } from './transit-name.entity';

/** The fields that a route knows. */
export interface KnownFields {
  /** Those of one value: at the top, or in each item of `batch_input`. */
  item?: string[];
  /** Those that hold for the whole call. */
  call?: string[];
}

export type Item<Value> = Value | Problem;

const ALWAYS_KNOWN = ['name', 'key_version', 'convergent_encryption'];
const BATCH_FIELDS = ['batch_input', 'partial_failure_response_code'];
const MAX_WARNINGS = 20;
const NO_WRAPPING = /^(0[smh]?)?$/;

/** One request of a Vault client. */
export class Call {
  readonly fields: Fields;
  readonly batch?: unknown[];
  readonly warnings = new Set<string>();

  constructor(
    request: FastifyRequest,
    private readonly known: KnownFields,
    readonly origin: ClientOrigin,
    /** With its mount. */
    readonly name: string,
    readonly description?: TransitName,
  ) {
    const { item, call = [] } = known;
    if (!NO_WRAPPING.test(String(request.headers['x-vault-wrap-ttl'] ?? '')))
      throw invalid('X-Vault-Wrap-TTL', 'is not supported; leave the header out');

    const body = request.body ?? {};
    if (!isFields(body)) throw new Problem('invalid_request', 'The body must be a JSON object');
    this.fields = body;
    this.checkKeyOptions(body);
    if ((body.name ?? withoutMount(name)) !== withoutMount(name))
      this.warn('name was ignored for the one in the path');
    this.warnOfUnknown(body, [...call, ...(item ? [...item, ...BATCH_FIELDS] : [])]);
    if (!item || isUnset(body.batch_input)) return;

    this.batch = readBatch(body.batch_input);
    for (const name of item.filter((name) => !isUnset(body[name])))
      this.warn(`${name} was ignored beside batch_input; give it in each item`);
    for (const fields of this.batch.filter(isFields))
      this.warnOfUnknown(fields, [...item, 'reference']);
  }

  /** The version that new values carry. */
  get latestVersion(): number {
    return this.description?.latestVersion ?? 1;
  }

  /** Reads each value of the call. A fault concerns its item alone. */
  items<Value>(read: (fields: Fields) => Value): Item<Value>[] {
    return (this.batch ?? [this.fields]).map((fields) => {
      try {
        if (!isFields(fields)) throw invalid('batch_input', 'must hold JSON objects');
        if (this.batch) optionalText(fields, 'reference');
        this.checkKeyOptions(fields);
        return read(fields);
      } catch (error) {
        if (error instanceof Problem) return error;
        throw error;
      }
    });
  }

  warn(warning: string): void {
    if (this.warnings.size < MAX_WARNINGS) this.warnings.add(warning);
  }

  private checkKeyOptions(fields: Fields): void {
    if (isSwitchedOn(fields, 'convergent_encryption')) {
      if ((this.description?.convergence ?? 'none') === 'none')
        throw invalid(
          'convergent_encryption',
          'is not supported, since each value has its own key; to search by a value, store /v1/transit/hmac/NAME of it',
        );
      this.warn('convergent_encryption has no effect: each value has its own key');
    }
    // A route that lists it has versions of its own.
    if (this.known.call?.includes('key_version')) return;
    const { latestVersion } = this;
    const version = optionalNumber(fields, 'key_version') || latestVersion;
    if (version > latestVersion)
      throw invalid(
        'key_version',
        `must be ${latestVersion} or be left out, since each value has its own key`,
      );
    if (version < latestVersion)
      this.warn(`key_version has no effect: new values carry version ${latestVersion}`);
  }

  private warnOfUnknown(fields: Fields, known: string[]): void {
    for (const [name, value] of Object.entries(fields)) {
      if (value === null || known.includes(name) || ALWAYS_KNOWN.includes(name)) continue;
      // A name that does not look like one may be a value in the wrong place.
      const shown = /^[A-Za-z_]{1,32}$/.test(name) ? name : '…';
      this.warn(`Endpoint ignored these unrecognized parameters: [${shown}]`);
    }
  }
}

function readBatch(batch: unknown): unknown[] {
  if (!Array.isArray(batch) || batch.length === 0)
    throw invalid('batch_input', 'must be an array with at least one item');
  if (batch.length > LIMITS.batchItems)
    throw tooLarge('batch_input', `must have at most ${LIMITS.batchItems} items`);
  return batch;
}

/** Runs the items that have not failed yet as one batch, and keeps every result in its place. */
export async function withGoodItems<Value, Result>(
  items: Item<Value>[],
  run: (values: Value[]) => Promise<Item<Result>[]>,
): Promise<Item<Result>[]> {
  const good = items.filter((item): item is Value => !(item instanceof Problem));
  const results = good.length > 0 ? await run(good) : [];
  let next = 0;
  return items.map((item) => (item instanceof Problem ? item : (results[next++] as Item<Result>)));
}

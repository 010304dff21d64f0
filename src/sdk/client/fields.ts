import { FieldkeyError } from './errors';
import { type FieldPath, findSlots, isRecord, type Slot } from './field-paths';
import { invalid, refuseUnknownFields } from './inputs';
import type { Attribution, CallOptions, Sealer } from './types';

export type JsonDocument = Record<string, unknown>;

/** The same for all documents, or worked out for each. */
type PerDocument<Document, Value> = Value | ((document: Document, index: number) => Value);

export interface SealFieldsOptions<Document> {
  subject: PerDocument<Document, string>;
  category?: PerDocument<Document, string | undefined>;
  aad?: PerDocument<Document, string | undefined>;
}

export interface OpenFieldsOptions<Document> extends Attribution {
  aad?: PerDocument<Document, string | undefined>;
}

export async function sealFields<Document>(
  sealer: Sealer,
  documents: readonly Document[],
  paths: readonly FieldPath[],
  options: SealFieldsOptions<Document>,
  call?: CallOptions,
): Promise<JsonDocument[]> {
  refuseUnknownFields(options, ['subject', 'category', 'aad']);
  const { copies, slots } = findSlots(documents, paths);
  const each = <Value>(option: PerDocument<Document, Value>) => valuesOf(option, documents);
  const [subjects, categories, aads] = [
    each(options.subject),
    each(options.category),
    each(options.aad),
  ];
  const inputs = slots.map((slot) => ({
    data: toJson(slot),
    subject: subjects[slot.document] as string,
    category: categories[slot.document],
    aad: aadOf(slot, aads[slot.document]),
  }));
  (await sealer.seal(inputs, call)).forEach((sealed, at) => slots[at]?.replace(sealed));
  return copies;
}

export async function openFields<Document>(
  sealer: Sealer,
  documents: readonly Document[],
  paths: readonly FieldPath[],
  options: OpenFieldsOptions<Document>,
  call?: CallOptions,
): Promise<JsonDocument[]> {
  refuseUnknownFields(options, ['aad', 'actor', 'reason']);
  const { copies, slots } = findSlots(documents, paths);
  const aads = valuesOf(options.aad, documents);
  const inputs = slots.map((slot) => {
    // Passing it on would let whoever writes the document choose what the reader sees.
    if (typeof slot.value !== 'string') throw invalid(slot.field, 'must be a sealed value');
    return { sealed: slot.value, aad: aadOf(slot, aads[slot.document]) };
  });
  const { actor, reason } = options;
  (await sealer.open(inputs, { ...call, actor, reason })).forEach(({ data, error }, at) => {
    const { field, replace } = slots[at] as Slot;
    if (!error) replace(fromJson(data, field));
    else if (error.code === 'key_destroyed') replace(null);
    else throw new FieldkeyError(error.code, `${field}: ${error.detail}`, { field });
  });
  return copies;
}

function valuesOf<Document, Value>(
  option: PerDocument<Document, Value>,
  documents: readonly Document[],
): Value[] {
  return documents.map((document, at) =>
    typeof option === 'function'
      ? (option as (document: Document, index: number) => Value)(document, at)
      : option,
  );
}

function aadOf({ keys }: Slot, aad = ''): string {
  // The number 7 and the text "7" would bind differently.
  if (typeof aad !== 'string') throw invalid('aad', 'must be a string');
  return JSON.stringify(['field', aad, ...keys]);
}

/** Refuses what would come back as something else, such as a Date or NaN. */
function toJson({ value, field }: Slot): string {
  return JSON.stringify(value, function (this: JsonDocument, key, converted: unknown) {
    const own = this[key];
    const isKept =
      own === null ||
      ['string', 'boolean'].includes(typeof own) ||
      Number.isFinite(own) ||
      Array.isArray(own) ||
      isRecord(own) ||
      (own === undefined && !Array.isArray(this));
    if (isKept) return converted;
    throw invalid(field, 'must hold only JSON values; convert dates, bytes and the like first');
  });
}

function fromJson(text: string, field: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    // The parser's own error quotes the text.
    throw new FieldkeyError('decryption_failed', `${field} was not sealed as JSON`, { field });
  }
}

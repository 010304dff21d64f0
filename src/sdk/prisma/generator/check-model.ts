import type { Annotation, ModelSchema, Schema } from '../schema';
import { mentionsEncryption } from './annotation';
import type { DmmfField, DmmfModel } from './protocol';

/** What `type` may be while a column of each of Prisma's types is being moved. */
const MOVABLE: Record<string, string[]> = {
  String: ['string', 'day'],
  Int: ['number'],
  Float: ['number'],
  Boolean: ['boolean'],
  DateTime: ['date'],
  Json: ['json'],
  Bytes: ['bytes'],
};

export function checkModel(dmmf: DmmfModel, schema: Schema, text: string): void {
  const model = schema.models[dmmf.name] as ModelSchema;
  const isView = new RegExp(String.raw`^\s*view\s+${dmmf.name}\s*\{`, 'm').test(text);
  for (const field of dmmf.fields) {
    if (!mentionsEncryption(field.documentation)) continue;
    const options = model.scalars[field.name]?.encrypted;
    const fault =
      !options || field.isList || isView
        ? 'a relation, a list or a field of a view cannot be encrypted'
        : (keyFault(field, options, model) ??
          columnFault(field, options) ??
          helperFault(field, options, model) ??
          textFault(options.from ? `${field.name}CipherText` : field.name, model, schema) ??
          subjectFault(options, dmmf));
    if (fault) throw new Error(`${dmmf.name}.${field.name}: ${fault}`);
  }
}

function keyFault({ name }: DmmfField, { from, blindIndex }: Annotation, model: ModelSchema) {
  const isUnique = (field: string) => Object.values(model.uniques).some((k) => k.includes(field));
  if (model.ids.length === 0) return 'its model needs an @id or @@id';
  if (model.ids.includes(name) || Object.values(model.relations).some(({ keys }) => name in keys))
    return 'a primary or foreign key cannot be encrypted';
  if (isUnique(name) && !from)
    return `equal values have different ciphertexts. Add blindIndex, and make ${name}Index unique instead`;
  if (typeof blindIndex === 'object' && blindIndex.unique && !isUnique(`${name}Index`))
    return `a unique blind index needs the field ${name}Index String? @unique`;
}

function columnFault(field: DmmfField, { from, type = 'string' }: Annotation) {
  if (from) {
    const column = field.dbName ?? field.name;
    const types = MOVABLE[field.type];
    if (from !== column) return `from must name the field's own column, "${column}"`;
    if (!types) return `a column of the type ${field.type} cannot be moved. Convert it to String`;
    if (!types.includes(type)) return `a ${field.type} column needs type: ${types[0]}`;
    if (field.isUpdatedAt || typeof field.default === 'object')
      return 'a generated value cannot be encrypted. Set the value in your code';
    return field.isRequired ? `make it ${field.type}?, so that an erasure can empty it` : undefined;
  }
  if (field.type !== 'String')
    return `its column holds text. Declare it as String, with @encrypted(type: ${MOVABLE[field.type]?.[0] ?? 'string'}), or add from to move a filled column`;
  if (field.default !== undefined)
    return 'the database would store its @default as plaintext. Set the value in your code';
}

/** MySQL's default for String is 191 characters, and may cut a longer value without an error. */
function textFault(name: string, model: ModelSchema, { dialect }: Schema) {
  const nativeType = model.scalars[name]?.nativeType;
  if (nativeType ? !/^(Medium|Long)?Text$/.test(nativeType) : dialect === 'mysql')
    return `a sealed value is longer than its plaintext, so ${name} must be @db.Text`;
}

function helperFault({ name }: DmmfField, options: Annotation, model: ModelSchema) {
  const column = model.scalars[name]?.column ?? name;
  const helpers = [
    options.blindIndex && [`${name}Index`, `@map("${column}_index")`],
    options.mask && [`${name}Masked`, `@map("${column}_masked")`],
    options.from && [`${name}CipherText`, `@map("${column}_cipher_text")`],
    options.from && [`${name}Moved`, `@map("${column}_moved")`],
  ].filter((helper) => Array.isArray(helper));
  const missing = helpers.filter(([helper = '']) => {
    const scalar = model.scalars[helper];
    return scalar?.type !== 'String' || !scalar.isNullable || scalar.default !== undefined;
  });
  if (missing.length > 0)
    return `it needs these fields:\n${missing.map((parts) => `  ${parts.join(' String? ')}`).join('\n')}`;
}

function subjectFault({ subject }: Annotation, model: DmmfModel) {
  if (
    subject &&
    !model.fields.some(({ name, kind }) => name === subject.column && kind !== 'object')
  )
    return `its subject's column must be a field of ${model.name} that holds an id, not ${subject.column}`;
  const relation = model.fields.find(
    (field) =>
      field.relationFromFields?.includes(subject?.column ?? '') &&
      /^Set/.test(field.relationOnDelete ?? (field.isRequired ? 'Restrict' : 'SetNull')),
  );
  if (relation)
    return `deleting a ${relation.type} would change its subject, and the value would not open again. Give ${relation.name} onDelete: Cascade or Restrict`;
}

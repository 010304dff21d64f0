import { describeModels } from '../models';
import type { ModelSchema, ScalarSchema, Schema } from '../schema';
import { annotationsIn } from '../schema';
import { mentionsEncryption, parseAnnotation } from './annotation';
import { checkModel } from './check-model';
import type { DmmfField, DmmfModel, GeneratorOptions } from './protocol';

const DIALECTS: Record<string, Schema['dialect']> = {
  postgresql: 'postgres',
  mysql: 'mysql',
  sqlite: 'sqlite',
};

/** Throws, naming the field and the cure, where the extension could not keep a field encrypted. */
export function readSchema({ datasources, datamodel, dmmf }: GeneratorOptions): Schema {
  const provider = datasources[0]?.activeProvider ?? '';
  const dialect = DIALECTS[provider];
  if (!dialect) throw new Error(`fieldkey works on PostgreSQL, MySQL and SQLite, not ${provider}`);
  const lost = /(?<![/\w"])\/\/ *@encrypted.*/.exec(datamodel);
  if (lost) throw new Error(`Prisma drops "${lost[0].trim()}". Start it with three slashes`);

  const { models } = dmmf.datamodel;
  const schema: Schema = {
    dialect,
    annotations: annotationsIn(datamodel),
    models: Object.fromEntries(models.map((model) => [model.name, readModel(model, models)])),
  };
  for (const model of models) checkModel(model, schema, datamodel);

  const fields = models.flatMap((model) => model.fields);
  if (fields.filter((f) => mentionsEncryption(f.documentation)).length < schema.annotations.length)
    throw new Error(
      'An @encrypted comment belongs to no field that Prisma Client has. ' +
        'Put it on the line above its field, which must not be @ignore',
    );
  // The core's checks, run now rather than when the application starts.
  describeModels(schema, { functionNamed: () => String });
  return schema;
}

function readModel(model: DmmfModel, models: DmmfModel[]): ModelSchema {
  const { fields, primaryKey, uniqueIndexes } = model;
  const scalars = fields.filter(({ kind }) => kind === 'scalar' || kind === 'enum');
  const relations = fields.filter(({ kind }) => kind === 'object');
  const keys = [
    ...fields.filter((f) => f.isId || f.isUnique).map(({ name }) => ({ name, fields: [name] })),
    ...(primaryKey ? [primaryKey] : []),
    ...uniqueIndexes,
  ];
  return {
    table: model.dbName ?? model.name,
    schema: model.schema ?? undefined,
    ids: primaryKey?.fields ?? fields.filter(({ isId }) => isId).map(({ name }) => name),
    uniques: Object.fromEntries(keys.map((key) => [key.name ?? key.fields.join('_'), key.fields])),
    scalars: Object.fromEntries(scalars.map((field) => [field.name, readScalar(model, field)])),
    relations: Object.fromEntries(
      relations.map((field) => [
        field.name,
        {
          model: field.type,
          isList: field.isList,
          opposite: models
            .find(({ name }) => name === field.type)
            ?.fields.find((other) => other !== field && other.relationName === field.relationName)
            ?.name,
          keys: Object.fromEntries(
            (field.relationFromFields ?? []).map((from, at) => [
              from,
              field.relationToFields?.[at] ?? '',
            ]),
          ),
        },
      ]),
    ),
  };
}

function readScalar(model: DmmfModel, field: DmmfField): ScalarSchema {
  const call = field.default as { name?: string; args?: unknown[] } | undefined;
  return {
    column: field.dbName ?? field.name,
    type: field.type,
    nativeType: field.nativeType?.[0],
    isNullable: !field.isRequired,
    ...(call?.name ? { generatedBy: `${call.name}(${call.args?.join()})` } : { default: call }),
    encrypted: parseAnnotation(`${model.name}.${field.name}`, field.documentation),
  };
}

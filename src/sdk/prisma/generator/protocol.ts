// The parts of what Prisma sends to a generator that this one reads.

export interface DmmfField {
  name: string;
  dbName?: string | null;
  kind: 'scalar' | 'enum' | 'object' | 'unsupported';
  type: string;
  nativeType?: [string, string[]] | null;
  isList: boolean;
  isRequired: boolean;
  isId: boolean;
  isUnique: boolean;
  isUpdatedAt?: boolean;
  default?: unknown;
  documentation?: string;
  relationName?: string;
  relationFromFields?: string[];
  relationToFields?: string[];
  relationOnDelete?: string;
}

interface DmmfKey {
  name: string | null;
  fields: string[];
}

export interface DmmfModel {
  name: string;
  dbName: string | null;
  schema?: string | null;
  documentation?: string;
  fields: DmmfField[];
  primaryKey: DmmfKey | null;
  uniqueIndexes: DmmfKey[];
}

export interface GeneratorBlock {
  name: string;
  provider: { value: string };
  output: { value: string };
  isCustomOutput?: boolean;
  config: Record<string, unknown>;
  previewFeatures: string[];
  sourceFilePath: string;
}

export interface GeneratorOptions {
  generator: GeneratorBlock;
  otherGenerators: GeneratorBlock[];
  datasources: { activeProvider: string }[];
  /** The text of all schema files. */
  datamodel: string;
  dmmf: { datamodel: { models: DmmfModel[] } };
}

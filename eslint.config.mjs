import js from '@eslint/js';
import { createNodeResolver, importX } from 'eslint-plugin-import-x';
import globals from 'globals';
import typescript from 'typescript-eslint';

const below = (parent, names) =>
  names.split(' ').map((name) => `src/${parent}${name}${name.endsWith('.ts') ? '' : '/**'}`);

// In each list, a part may import only from those after it.
const LAYERS = [
  below('', 'testing main.ts cli app console users cipher tables common crypto sdk'),
  below('users/', '*.ts transfer identity login trail gateway'),
  below(
    'cipher/',
    'transit sealed *.ts apply issuers activity maintenance erasure budgets bulk clients keys commit audit keyring',
  ),
  below('common/', 'access http config database scheduling observability files base'),
  below('sdk/', 'nest typeorm prisma drizzle core client'),
];

const zones = [
  ...LAYERS.flatMap((parts) =>
    parts.flatMap((target, at) =>
      parts.slice(0, at).map((from) => ({ target, from, message: 'Imports point down.' })),
    ),
  ),
  {
    target: ['src/users/*.ts', 'src/users/!(gateway)/**'],
    from: 'src/cipher/**',
    message: 'The user service reaches the cipher service through its gateway.',
  },
];

const forbid = (files, regex, message) => ({
  files,
  rules: { 'no-restricted-imports': ['error', { patterns: [{ regex, message }] }] },
});

const ASK_THE_DIALECT =
  'Only a dialect knows which database this is. Add what you need to Dialect, or use location.file.';

// The ways to learn which database a store is on, and SQL that only one of them takes.
const DIALECT_CHECKS = [
  'MemberExpression[property.name="dialect"]',
  'MemberExpression[property.value="dialect"]',
  'ObjectPattern > Property[key.name="dialect"]',
  'MemberExpression[property.name="type"][object.property.name="options"]',
  'MemberExpression[property.name="type"][object.name="options"]',
  'MemberExpression[property.name="driver"]',
  'ImportDeclaration[source.value=/dialects\\u002F|^(mysql2|pg|better-sqlite3|typeorm\\u002Fdriver)/]',
  ...['Literal[value', 'TemplateElement[value.cooked'].map(
    (text) => `${text}=/FOR UPDATE|ON DUPLICATE KEY|ON CONFLICT|INSERT (OR )?IGNORE|AS \`/]`,
  ),
].map((selector) => ({ selector, message: ASK_THE_DIALECT }));

const LOADED_ON_USE = ['jose', 'yaml'].map((name) => ({
  name,
  allowTypeImports: true,
  message: 'Load it on first use, so that runs without it do not pay for it.',
}));

export default typescript.config(
  { ignores: ['**/dist/', 'built/', '.fieldkey/', 'examples/typeorm/*.js', '**/generated/'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ['src/**/*.ts', 'migrations/**/*.ts'],
    extends: [typescript.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    plugins: { 'import-x': importX },
    settings: {
      'import-x/extensions': ['.ts'],
      'import-x/resolver-next': [createNodeResolver({ extensions: ['.ts'] })],
    },
    rules: {
      'import-x/no-restricted-paths': ['error', { zones }],
      'import-x/no-cycle': ['error', { ignoreExternal: true }],
      '@typescript-eslint/consistent-type-imports': 'error',
      '@typescript-eslint/no-import-type-side-effects': 'error',
      '@typescript-eslint/no-non-null-assertion': 'error',
      '@typescript-eslint/no-restricted-imports': ['error', { paths: LOADED_ON_USE }],
    },
  },
  {
    files: ['src/**/*.ts'],
    // The SDK works on its callers' databases, which are not our stores.
    ignores: ['src/common/database/{dialects/**,database.ts,sqlite-driver.ts}', 'src/sdk/**'],
    rules: { 'no-restricted-syntax': ['error', ...DIALECT_CHECKS] },
  },
  forbid(
    ['src/crypto/**', 'src/sdk/client/**', 'src/sdk/core/**'],
    '^(@nestjs/|typeorm|fastify|mysql2|better-sqlite3)',
    'This folder loads no framework and no database driver.',
  ),
  forbid(
    ['src/sdk/typeorm/**'],
    '^@nestjs/',
    "This runs in callers' programs, with Nest or without.",
  ),
  {
    files: ['test/**/*.ts', 'examples/**/*.ts', 'bench/**/*.ts', 'scripts/**/*.ts'],
    extends: [typescript.configs.recommended],
  },
  { files: ['test/**'], languageOptions: { globals: globals.jest } },
  { files: ['assets/**'], languageOptions: { globals: globals.browser } },
);

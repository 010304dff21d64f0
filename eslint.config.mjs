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
    'transit *.ts activity maintenance erasure budgets bulk clients keys commit audit keyring',
  ),
  below('common/', 'access http config database scheduling observability files base'),
  below('sdk/', 'nest typeorm client'),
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

export default typescript.config(
  { ignores: ['**/dist/', 'built/', '.fieldkey/', 'examples/typeorm/*.js'] },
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
    },
  },
  forbid(
    ['src/crypto/**', 'src/sdk/client/**'],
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

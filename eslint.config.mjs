import js from '@eslint/js';
import globals from 'globals';
import typescript from 'typescript-eslint';

// Each folder of src/ may import from the rows below its own, and from nothing else.
const LAYERS = [
  ['cli'],
  ['app'],
  ['console', 'operations', 'transfer'],
  ['users'],
  ['login'],
  ['gateway'],
  ['cipher'],
  ['access'],
  ['audit'],
  ['keyring'],
  ['platform', 'typeorm'],
  ['crypto', 'client'],
];

const FRAMEWORKS = {
  regex: '^(@nestjs/|typeorm|fastify|mysql2|better-sqlite3)',
  message: 'This folder loads no framework and no database driver.',
};
const KEY_STORE = {
  regex: '^\\.\\./(keyring|cipher|audit)/',
  allowTypeImports: true,
  message: 'The user side reaches the cipher side through the gateway.',
};
const ALSO_FORBIDDEN = {
  crypto: [FRAMEWORKS],
  client: [FRAMEWORKS],
  typeorm: [{ regex: '^(@nestjs/|\\.\\./crypto)', message: "This runs in callers' programs." }],
  login: [KEY_STORE],
  users: [{ ...KEY_STORE, regex: '^\\.\\./(keyring|cipher|audit)/(?!.*\\.dto$)' }],
};

const layerRules = LAYERS.flatMap((row, depth) =>
  row.map((folder) => {
    const notBelow = LAYERS.slice(0, depth + 1)
      .flat()
      .filter((other) => other !== folder);
    const upward = {
      regex: `^(\\.\\./)+(${notBelow.join('|')})(/|$)`,
      message: 'Imports point down.',
    };
    const patterns = [upward, ...(ALSO_FORBIDDEN[folder] ?? [])];
    return {
      files: [`src/${folder}/**`],
      rules: { '@typescript-eslint/no-restricted-imports': ['error', { patterns }] },
    };
  }),
);

export default typescript.config(
  { ignores: ['dist/', 'bench/built/', '.fieldkey/', 'examples/typeorm/*.js'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ['src/**/*.ts', 'migrations/**/*.ts'],
    extends: [typescript.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/consistent-type-imports': 'error',
      '@typescript-eslint/no-import-type-side-effects': 'error',
      '@typescript-eslint/no-non-null-assertion': 'error',
    },
  },
  ...layerRules,
  {
    files: ['test/**/*.ts', 'examples/**/*.ts', 'bench/**/*.ts'],
    extends: [typescript.configs.recommended],
  },
  { files: ['test/**'], languageOptions: { globals: globals.jest } },
  { files: ['assets/**'], languageOptions: { globals: globals.browser } },
);

// Compiles TypeScript with SWC, as tsconfig.json says. The TypeScript compiler would take a tenth of a run.
const { hash } = require('node:crypto');
const { readFileSync } = require('node:fs');
const { compilerOptions } = require('../../tsconfig.json');

const settings = ['../../tsconfig.json', '../../package-lock.json', __filename].map((path) =>
  hash('sha256', readFileSync(require.resolve(path))),
);

const OPTIONS = {
  swcrc: false,
  sourceMaps: true,
  module: { type: 'commonjs' },
  jsc: {
    parser: { syntax: 'typescript', decorators: true },
    target: compilerOptions.target.toLowerCase(),
    keepClassNames: true,
    transform: {
      legacyDecorator: compilerOptions.experimentalDecorators,
      decoratorMetadata: compilerOptions.emitDecoratorMetadata,
      useDefineForClassFields: compilerOptions.useDefineForClassFields,
    },
  },
};

// SWC's exports cannot be replaced, as `jest.spyOn` must.
const EXPORT = /Object\.defineProperty\((target, name|exports, "(?!__esModule)\w+"), \{/g;

module.exports = {
  // One cache for all suites. Jest's own key holds the suite's whole configuration.
  getCacheKey: (source, path, { instrument }) =>
    hash('sha256', JSON.stringify([settings, path, instrument, source])),
  process(source, filename) {
    const { code, map } = require('@swc/core').transformSync(source, { ...OPTIONS, filename });
    return { code: code.replace(EXPORT, '$& configurable: true,'), map };
  },
};

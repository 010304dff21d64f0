// ts-jest, with one cache for all suites. Its own key holds the suite's whole configuration.
const { hash } = require('node:crypto');
const { readFileSync } = require('node:fs');

const settings = ['../../tsconfig.json', '../../package-lock.json', __filename].map((path) =>
  hash('sha256', readFileSync(require.resolve(path))),
);
let tsJest;

module.exports = {
  getCacheKey: (source, path, { instrument }) =>
    hash('sha256', JSON.stringify([settings, path, instrument, source])),
  process(...args) {
    tsJest ??= require('ts-jest').default.createTransformer({ diagnostics: false });
    return tsJest.process(...args);
  },
};

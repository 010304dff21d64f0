import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

export const PACKAGE_ROOT = dirname(require.resolve('fieldkey/package.json'));

export const { version: VERSION } = JSON.parse(
  readFileSync(join(PACKAGE_ROOT, 'package.json'), 'utf8'),
) as { version: string };

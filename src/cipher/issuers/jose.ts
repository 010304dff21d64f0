import type * as Jose from 'jose';
import { createRequire } from 'node:module';

let loaded: typeof Jose | undefined;

/** Loaded at the first JWT, so that other runs do not pay for it. */
export function jose(): typeof Jose {
  return (loaded ??= createRequire(__filename)('jose') as typeof Jose);
}

import { OperatorError } from '../base/errors';

export const DEFAULT_MOUNT = 'transit';

const PATH = /^\w[\w.-]*(\/\w[\w.-]*)*$/;
const MAX_CHARACTERS = 64;
const RESERVED = /^(sys|auth)(\/|$)/;

/** Vault's commands print a mount with a slash at its end. */
export function trimMount(path: string): string {
  return path.replace(/^\/|\/$/g, '');
}

/** The default mount stays, so that adding one takes nothing from the clients of today. */
export function parseTransitMounts(list = ''): string[] {
  const listed = list.split(/[\s,]+/).filter(Boolean);
  const mounts = [...new Set([DEFAULT_MOUNT, ...listed.map(trimMount)])];
  for (const path of mounts) {
    if (!PATH.test(path) || path.length > MAX_CHARACTERS)
      refuse(`list paths such as sops or team/transit, of at most ${MAX_CHARACTERS} characters`);
    if (RESERVED.test(path)) refuse('sys and auth are taken');
    if (mounts.some((other) => path.startsWith(`${other}/`)))
      refuse(`no path may lie within another, or within ${DEFAULT_MOUNT}`);
  }
  return mounts;
}

function refuse(cure: string): never {
  throw new OperatorError(`FIELDKEY_TRANSIT_MOUNTS is not valid; ${cure}`);
}

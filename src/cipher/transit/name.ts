import { invalid } from '../../common/base/errors';
import { DEFAULT_MOUNT } from '../../common/config/transit-mounts';

/** Leaves room for "transit/" in the name of a blind index. */
const MAX_CHARACTERS = 120;
export const NAME_FORM = `1 to ${MAX_CHARACTERS} letters, digits, underscores, dots or dashes, with no dot or dash at either end`;

/**
 * NAME at the default mount, and MOUNT:NAME at any other. Vault's own rule allows neither a colon
 * nor a slash in a name, so this, and the subject NAME/CONTEXT, each have one reading.
 */
export function fullNameOf(mount: string, name: string): string | undefined {
  const fullName = mount === DEFAULT_MOUNT ? name : `${mount}:${name}`;
  return fullName.length <= MAX_CHARACTERS && /^\w([\w.-]*\w)?$/.test(name) ? fullName : undefined;
}

export function readName(mount: string, name: string): string {
  const fullName = fullNameOf(mount, name);
  if (fullName) return fullName;
  const counted = mount === DEFAULT_MOUNT ? '' : `; "${mount}:" counts towards its length`;
  throw invalid('name', `must have ${NAME_FORM}${counted}`);
}

export function withoutMount(fullName: string): string {
  return fullName.slice(fullName.indexOf(':') + 1);
}

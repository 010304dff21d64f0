import { USERS_NAMESPACE } from '../../common/access/caller';
import { SECRET_AAD } from '../../common/access/user-service-protocol';
import { timeOfId } from '../../crypto/cipher-id';
import type { KeyRow } from '../keys/key-row';

// The user service cannot start without its signing key and pepper. Their keys are told by having
// no subject in its namespace, which holds for every store, whichever release made them.

/** No request can name it, as a blank subject is refused. */
export const BLANK_SUBJECT = ' ';

export function isServiceSecret(namespace: string, aad = ''): boolean {
  return namespace === USERS_NAMESPACE && aad.startsWith(SECRET_AAD);
}

export function isServiceKey(row: KeyRow): boolean {
  if (row.namespace !== USERS_NAMESPACE || row.state !== 'live') return false;
  const isImported = timeOfId(row.id) === undefined;
  return row.subjectHash === null && row.expiresAt === null && !isImported;
}

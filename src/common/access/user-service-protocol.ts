// Texts in the user service's requests that the cipher service acts on. Earlier releases send
// them too, so they must never change.

/** The reason for shredding a value that lives on under a new key, as opposed to an erasure. */
export const REPLACED = 'replaced by a newer value';

export const USER_DELETED = 'user deleted';

/** Starts the AAD of the signing key and of the pepper. */
export const SECRET_AAD = 'service-secrets/';

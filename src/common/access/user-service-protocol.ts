// Texts that the user service and the cipher service share, in every release.

/** The trail's reason for shredding a value that lives on under a new key. */
export const REPLACED = 'replaced by a newer value';

export const USER_DELETED = 'user deleted';

/** Starts the AAD of the signing key and of the pepper. */
export const SECRET_AAD = 'service-secrets/';

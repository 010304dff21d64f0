// What a Vault's answer means. A server's own words are matched, but never printed.

/** Only these show that the key did not seal the row. */
export const OTHER_KEY = /message authentication failed|decryption_failed|invalid ciphertext/;

/** Statuses that are worth another try, as is any other 5xx. */
export const PASSING: Record<number, [meaning: string, cure: string]> = {
  412: ['a replica that lags', "check the replication, or give the active server's address"],
  429: ['throttled', "raise the server's rate limit"],
  503: ['sealed or not ready', 'check that it is unsealed and has an active server'],
};

const RESTORE =
  "restore it from Vault's backup or snapshot, since a new key of that name opens nothing";

const BAD_REQUESTS: [RegExp, string][] = [
  [/HTTP request.*HTTPS/i, 'the server speaks TLS on this port; start the URL with vault+https://'],
  [/certificate/i, 'the server wants a client certificate; reach it through Vault Proxy'],
  [
    /key not found/,
    `there is no such key; check the mount and the name, and if the key was deleted, ${RESTORE}`,
  ],
  [
    /key_not_found/,
    "the token's namespace does not have this key; check the token and the address",
  ],
  [/soft.deleted/, 'the key is deleted; restore it'],
  [
    /too old/,
    `the version that this store needs is retired; lower min_decryption_version, or if it was trimmed, ${RESTORE}`,
  ],
  [/key_destroyed/, 'the version that this store needs is destroyed'],
  [/minimum encryption/, 'this version may no longer encrypt; run "fieldkey root rotate" first'],
  [/higher than the latest/, `the key lacks the version that this store needs; ${RESTORE}`],
  [/not supported for key type|non-AEAD/, 'the key is of the wrong type; it takes aes256-gcm96'],
];

const TLS_FAULTS: [RegExp, string][] = [
  [/ALTNAME/, "the server's certificate is for another name; use that name in the URL"],
  [
    /CERT_(HAS_EXPIRED|NOT_YET_VALID)/,
    "the server's certificate is out of date; check both clocks",
  ],
  [/CERTIFICATE_REQUIRED/, 'the server wants a client certificate; reach it through Vault Proxy'],
  [/CERT|SIGNATURE/, 'the certificate is not trusted; name its authority with ca-file=FILE'],
  [/TLS|SSL|EPROTO/, 'the server does not seem to speak TLS there; check the port'],
];

export function causeOfStatus(
  status: number,
  body: string,
  path: string,
  hasToken: boolean,
): string {
  if (status === 401 || status === 403 || /missing client token/.test(body)) {
    if (!hasToken)
      return 'permission denied; it needs a token, so set FIELDKEY_ROOT_KEY_TOKEN or its _FILE form, or have the proxy add one';
    if (/invalid token/.test(body))
      return 'permission denied; the token is wrong, expired or revoked, so give a new one';
    return `permission denied; the token is wrong or expired, or may not update ${path}, or there is no such key to encrypt with`;
  }
  if (status >= 300 && status < 400)
    return `HTTP ${status}, a redirect, which is not followed; give the active server's address`;
  if (status === 404)
    return 'HTTP 404; no transit engine is there, so check the namespace and the mount';
  const cause = status === 400 && BAD_REQUESTS.find(([words]) => words.test(body))?.[1];
  return (
    cause ||
    `HTTP ${status}, with an answer that fieldkey does not know; check the address, and the log of the server and of any proxy before it`
  );
}

/** Undefined unless the code is of a TLS failure. */
export function causeOfTlsFault(code: string): string | undefined {
  const cause = TLS_FAULTS.find(([codes]) => codes.test(code))?.[1];
  return cause && `TLS failed (${code}); ${cause}`;
}

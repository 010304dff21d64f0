import { Problem } from '../../common/base/errors';

const ROUTES =
  'use POST or PUT on /v1/transit/{encrypt,decrypt,rewrap,hmac,verify}/NAME or /v1/transit/datakey/{plaintext,wrapped}/NAME';

const ADVICE: [path: RegExp, advice: string][] = [
  [
    /^transit\/keys\/[^/]+\/(rotate|trim)/,
    'Each value has its own key; to rotate what wraps them, run "fieldkey keys rotate"',
  ],
  [
    /^transit\/(restore|wrapping_key|keys\/[^/]+\/import)/,
    'To bring a key from Vault, run "fieldkey import transit-key"',
  ],
  [/^transit\/(export|byok-export|backup)/, 'Keys never leave; for a copy, run "fieldkey backup"'],
  [
    /^transit\/(keys|config|cache-config)/,
    `Names are not stored and have no settings; with any name, ${ROUTES}`,
  ],
  [/^transit\/sign/, 'For signatures, use Vault or a KMS'],
  [/^transit\/(random|hash)/, "Use your language's own library for random bytes and hashes"],
  [/^transit\//, `With any name, ${ROUTES}`],
  [
    /^auth\//,
    'Log in at /v1/auth/kubernetes/login or /v1/auth/jwt/login, or use a token from "fieldkey client create" as the Vault token',
  ],
  [
    /^sys\//,
    'There are no seals or policies, and mounts are set in FIELDKEY_TRANSIT_MOUNTS; use /v1/sys/health, and the engine at /v1/transit',
  ],
];

/** Says what to use instead of a part of Vault that fieldkey lacks. */
export function unsupported(method: string, url: string, mounts: string[]): Problem {
  const given = url.replace(/^\/v1\//, '');
  const mount = mounts.find((each) => given.startsWith(`${each}/`));
  const path = mount ? `transit${given.slice(mount.length)}` : given;
  // Never 404, which a caller may take for "already erased".
  if (path.startsWith('transit/keys/') && (method === 'DELETE' || /\/soft-delete\b/.test(path)))
    return new Problem(
      'invalid_request',
      'Nothing was deleted; to erase values, send POST /shred with the subject NAME or NAME/CONTEXT',
    );
  const [
    ,
    advice = `Only the transit engine exists, and FIELDKEY_TRANSIT_MOUNTS gives it further paths; ${ROUTES}`,
  ] = ADVICE.find(([pattern]) => pattern.test(path)) ?? [];
  return new Problem('not_found', `fieldkey does not support this path. ${advice}`);
}

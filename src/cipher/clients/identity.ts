export interface Claims {
  [name: string]: string | number | boolean | Claims;
}

/** Which JWTs stand for a client. It has a subject, claims or both. */
export interface Identity {
  issuer: string;
  subject?: string;
  claims?: Claims;
}

/** What a checked JWT says. */
export interface Bearer {
  /** The name of a declared issuer. */
  issuer: string;
  claims: Record<string, unknown>;
}

export function matches({ issuer, subject, claims }: Identity, bearer: Bearer): boolean {
  if (issuer !== bearer.issuer) return false;
  if (subject !== undefined && subject !== bearer.claims.sub) return false;
  return claims ? holds(bearer.claims, claims) : subject !== undefined;
}

/** A list, such as a person's groups, holds each of its members. */
function holds(actual: unknown, wanted: Claims[string]): boolean {
  if (typeof wanted !== 'object')
    return Array.isArray(actual) ? actual.includes(wanted) : actual === wanted;
  if (typeof actual !== 'object' || actual === null || Array.isArray(actual)) return false;
  const found = actual as Record<string, unknown>;
  return Object.entries(wanted).every(
    ([name, value]) => Object.hasOwn(found, name) && holds(found[name], value),
  );
}

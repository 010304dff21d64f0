import { Injectable } from '@nestjs/common';
import type { JWTPayload, JWTVerifyGetKey, JWTVerifyOptions, KeyLike } from 'jose';
import { LRUCache } from 'lru-cache';
import { hashToken } from '../../common/access/token';
import { errorCodeOf, PrintableError, Problem } from '../../common/base/errors';
import { MIB } from '../../common/base/limits';
import { SECOND } from '../../common/base/time';
import type { Bearer } from '../clients/identity';
import { IssuerDirectory, type TrustedIssuer } from './issuer-directory';
import { jose } from './jose';

const ALGORITHMS = [
  ...['RS', 'PS', 'ES'].flatMap((family) => ['256', '384', '512'].map((bits) => family + bits)),
  'EdDSA',
  'Ed25519',
];

/** For `nbf` alone: a new token must work even if its issuer's clock is ahead. */
const CLOCK_TOLERANCE_SECONDS = 60;

const EXPIRED = 'it has expired';
const CAUSES: Record<string, string> = {
  ERR_JWT_EXPIRED: EXPIRED,
  ERR_JWKS_NO_MATCHING_KEY: 'its issuer has no key of this id and algorithm',
  ERR_JWS_SIGNATURE_VERIFICATION_FAILED: 'its signature is wrong',
};
const NEW_KEY_MAY_HELP = ['ERR_JWKS_NO_MATCHING_KEY', 'ERR_JWS_SIGNATURE_VERIFICATION_FAILED'];

/** Why a JWT does not count. This is for the log; its sender is told nothing. */
export class Refusal extends PrintableError {
  constructor(
    cause: string,
    readonly facts: Record<string, unknown> = {},
  ) {
    super(cause);
  }
}

export interface Verified extends Bearer {
  expiresAt: number;
  signer: TrustedIssuer;
  keys: JWTVerifyGetKey;
}

/** Checks a JWT's issuer, audience, signature and times. */
@Injectable()
export class JwtVerifier {
  /** A signature costs as much as the rest of a request, so each is checked once. */
  private readonly verified = new LRUCache<string, Verified>({ maxSize: 8 * MIB });

  constructor(private readonly issuers: IssuerDirectory) {}

  /** Rejects with a `Refusal`, or with `unavailable` if the issuer's keys were never read. */
  async verify(jwt: string): Promise<Verified> {
    const [issuers, hash] = [await this.issuers.list(), hashToken(jwt)];
    const known = this.verified.get(hash);
    if (known && this.stillCounts(known)) return known;
    const found = await this.check(jwt, issuers);
    if (found.expiresAt <= Date.now()) throw new Refusal(EXPIRED, { issuer: found.issuer });
    this.verified.set(hash, found, { size: jwt.length });
    return found;
  }

  stillCounts({ signer, keys, expiresAt }: Verified): boolean {
    return (
      expiresAt > Date.now() && keys === signer.keys.current && this.issuers.stillTrusts(signer)
    );
  }

  private async check(jwt: string, issuers: TrustedIssuer[]): Promise<Verified> {
    const signer = await this.signerOf(decode(jwt), issuers);
    const attempt = async (keys: JWTVerifyGetKey) => {
      const claims = await verifyWithAny(jwt, keys, signer);
      const expiresAt = (claims.exp as number) * SECOND;
      return { issuer: signer.name, claims, expiresAt, signer, keys };
    };
    if (!signer.keys.current) await signer.keys.lookForNew();
    const known = signer.keys.current;
    if (!known)
      throw new Problem('unavailable', "The keys of this token's issuer cannot be read", {
        retryAfterSeconds: 5,
      });
    return attempt(known)
      .catch(async (error: unknown) => {
        if (NEW_KEY_MAY_HELP.includes(errorCodeOf(error))) await signer.keys.lookForNew();
        if (signer.keys.current === known) throw error;
        return attempt(signer.keys.current ?? known);
      })
      .catch((error: unknown) => {
        throw new Refusal(causeOf(error), { issuer: signer.name });
      });
  }

  /** Nothing in the token is trusted yet. It only picks among the declared issuers. */
  private async signerOf(
    { iss, aud }: JWTPayload,
    issuers: TrustedIssuer[],
  ): Promise<TrustedIssuer> {
    const fits = ({ url, audience }: TrustedIssuer) =>
      url === iss && [aud].flat().includes(audience);
    // One may have been declared a moment ago.
    const all = issuers.some(fits) ? issuers : await this.issuers.refresh();
    const [signer, other] = all.filter(fits);
    if (signer && !other) return signer;
    const facts = { iss: brief(iss), aud: brief(aud) };
    if (other) throw new Refusal('its audiences are those of more than one issuer', facts);
    const isDeclared = all.some(({ url }) => url === iss);
    throw new Refusal(isDeclared ? 'its audience is wrong' : 'its issuer is not declared', facts);
  }
}

function decode(jwt: string): JWTPayload {
  let alg: string | undefined, claims: JWTPayload;
  try {
    alg = jose().decodeProtectedHeader(jwt).alg;
    claims = jose().decodeJwt(jwt);
  } catch {
    throw new Refusal('it is not a well-formed JWT');
  }
  if (alg && ALGORITHMS.includes(alg)) return claims;
  throw new Refusal('its algorithm is not an asymmetric one', { alg: brief(alg) });
}

async function verifyWithAny(
  jwt: string,
  keys: JWTVerifyGetKey,
  { url, audience }: TrustedIssuer,
): Promise<JWTPayload> {
  const { jwtVerify, errors } = jose();
  const options: JWTVerifyOptions = {
    issuer: url,
    audience,
    algorithms: ALGORITHMS,
    requiredClaims: ['exp'],
    clockTolerance: CLOCK_TOLERANCE_SECONDS,
  };
  try {
    return (await jwtVerify(jwt, keys, options)).payload;
  } catch (error) {
    if (!(error instanceof errors.JWKSMultipleMatchingKeys)) throw error;
    // A token without a key id may be of any of them.
    for await (const key of error as AsyncIterable<KeyLike>) {
      try {
        return (await jwtVerify(jwt, key, options)).payload;
      } catch (failure) {
        if (!(failure instanceof errors.JWSSignatureVerificationFailed)) throw failure;
      }
    }
    throw new errors.JWSSignatureVerificationFailed();
  }
}

/** In our own words, since jose's errors carry the claims. */
function causeOf(error: unknown): string {
  const code = errorCodeOf(error);
  if (!(error instanceof jose().errors.JWTClaimValidationFailed))
    return CAUSES[code] ?? `it is malformed, or its key is unusable (${code})`;
  if (error.claim === 'nbf' && error.reason === 'check_failed') return 'it is not valid yet';
  return `its claim "${error.claim}" is missing or wrong`;
}

/** A stranger's text, cut to fit a log line. */
export function brief(value: unknown): string {
  const texts = [value].flat().filter((part) => typeof part === 'string');
  return texts.join(' ').slice(0, 200);
}

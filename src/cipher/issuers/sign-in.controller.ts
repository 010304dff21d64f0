import { Body, Controller, Get, HttpCode, Post, Req } from '@nestjs/common';
import { ApiExcludeController } from '@nestjs/swagger';
import type { FastifyRequest } from 'fastify';
import { hash, randomBytes } from 'node:crypto';
import { Permit } from '../../common/access/permission';
import { RateLimiter } from '../../common/access/rate-limiter';
import { invalid, OperatorError, Problem } from '../../common/base/errors';
import { Logger } from '../../common/observability/logger';
import { IssuerFailure } from './issuer-connection';
import { IssuerDirectory, type TrustedIssuer } from './issuer-directory';
import { brief, JwtVerifier, Refusal } from './jwt-verifier';
import { type Match, OutsideIdentities } from './outside-identities';
import { SignInFinish, SignInStart } from './sign-in.dto';

/** For each issuer. Anyone may call these routes, and each call may cost the issuer a request. */
const CALLS_PER_SECOND = 10;

const random = () => randomBytes(32).toString('base64url');
const digest = (text: string) => hash('sha256', text, 'base64url');
const nonceOf = (verifier: string) => digest(`nonce ${verifier}`);

/**
 * The audit page's sign-in, by authorization code with PKCE. The page keeps the state, so any
 * instance can finish. The service redeems the code, so the page talks to no other origin.
 */
@ApiExcludeController()
@Controller('console/audit/sign-in')
export class SignInController {
  private readonly limiter = new RateLimiter();

  constructor(
    private readonly issuers: IssuerDirectory,
    private readonly verifier: JwtVerifier,
    private readonly identities: OutsideIdentities,
    private readonly logger: Logger,
  ) {}

  @Get()
  @Permit('The issuers that the audit page offers', { open: true })
  async list(): Promise<{ issuers: string[] }> {
    const issuers = await this.issuers.list();
    return { issuers: issuers.filter(({ signIn }) => signIn).map(({ name }) => name) };
  }

  @Post('start')
  @HttpCode(200)
  @Permit('Where to send the browser', { open: true })
  start(@Body() { issuer: name, redirectUri }: SignInStart, @Req() request: FastifyRequest) {
    return this.withIssuer(name, request, async ({ connection, audience, signIn }) => {
      const [state, verifier] = [random(), random()];
      const url = await connection.endpoint('authorization_endpoint');
      const query = {
        response_type: 'code',
        client_id: audience,
        redirect_uri: redirectUri,
        scope: [...new Set(['openid', ...(signIn?.scopes ?? [])])].join(' '),
        state,
        nonce: nonceOf(verifier),
        code_challenge: digest(verifier),
        code_challenge_method: 'S256',
      };
      for (const [key, value] of Object.entries(query)) url.searchParams.set(key, value);
      return { url: url.href, state, verifier };
    });
  }

  @Post('finish')
  @HttpCode(200)
  @Permit('A token for each auditor that the person may be', { open: true })
  finish(@Body() body: SignInFinish, @Req() request: FastifyRequest) {
    return this.withIssuer(body.issuer, request, async (issuer) => {
      const logins = (await this.redeem(issuer, body, request.id)).map(async (match) => ({
        client: match.client.name,
        namespace: match.client.namespace,
        token: await this.identities.logIn(match, request.id),
      }));
      return { logins: await Promise.all(logins) };
    });
  }

  private async redeem(
    { name, url, connection }: TrustedIssuer,
    { code, verifier, redirectUri, iss = url }: SignInFinish,
    requestId: string,
  ): Promise<Match[]> {
    const facts = { issuer: name };
    // Or one issuer could have the code of another sent to itself (RFC 9207).
    if (iss !== url) throw new Refusal('the code comes from another issuer', facts);
    const { id_token: jwt, error } = await connection.requestTokens({
      grant_type: 'authorization_code',
      code,
      code_verifier: verifier,
      redirect_uri: redirectUri,
    });
    if (typeof jwt !== 'string')
      throw new Refusal('the issuer gave no ID token', { ...facts, error: brief(error) });
    const { issuer, claims } = await this.verifier.verify(jwt);
    if (issuer !== name || claims.nonce !== nonceOf(verifier))
      throw new Refusal('it was made for another sign-in', facts);
    const matches = await this.identities.matchAll(jwt, ({ scopes }) => scopes.includes('audit'));
    if (matches.length > 0) return matches;
    const cause = 'no client with the scope audit has its identity';
    this.identities.logRefusal(new Refusal(cause, { ...facts, sub: brief(claims.sub) }), requestId);
    throw new Problem('forbidden', 'No client with the scope audit has this identity');
  }

  private async withIssuer<Result>(
    name: string,
    { id: requestId }: FastifyRequest,
    work: (issuer: TrustedIssuer) => Promise<Result>,
  ): Promise<Result> {
    const issuer = (await this.issuers.list()).find((each) => each.signIn && each.name === name);
    if (!issuer) throw invalid('issuer', 'must be one that is declared with signIn');
    if (!this.limiter.admits(name, CALLS_PER_SECOND))
      throw new Problem('rate_limited', 'Too many sign-ins at once', { retryAfterSeconds: 1 });
    try {
      return await work(issuer);
    } catch (err) {
      if (err instanceof IssuerFailure || err instanceof OperatorError) {
        issuer.connection.forgetEndpoints();
        this.logger.warn({ requestId, issuer: name, err }, 'an issuer failed during a sign-in');
        throw new Problem('unavailable', 'The issuer cannot be reached');
      }
      this.identities.logRefusal(err, requestId);
      throw new Problem('unauthenticated', 'The sign-in was refused; the log says why');
    }
  }
}

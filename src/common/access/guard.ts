import { Injectable } from '@nestjs/common';
import type { FastifyInstance, FastifyRequest, onRequestHookHandler } from 'fastify';
import { X509Certificate } from 'node:crypto';
import type { Socket } from 'node:net';
import { TLSSocket } from 'node:tls';
import { type ErrorCode, Problem } from '../base/errors';
import { Settings } from '../config/settings';
import type { Caller, ClientCaller } from './caller';
import type { Operation } from './operations';
import {
  admitsCategories,
  describePermission,
  isPermitted,
  outsideCategories,
  type Permission,
} from './permission';
import { RateLimiter } from './rate-limiter';
import { userIdIn } from './request-parameters';

/** Gives undefined for a token that it does not know. */
type Authenticator = (token: string, requestId: string) => Promise<Caller | undefined> | undefined;
type RecordRefusal = (request: FastifyRequest, problem: Problem) => Promise<void>;

// Recording these would let strangers fill the database, or add load when there is too much.
const UNRECORDED: ErrorCode[] = ['unauthenticated', 'rate_limited', 'unavailable'];

/** Authenticates and authorizes each request. Modules register how to identify their callers. */
@Injectable()
export class Guard {
  readonly routes: { name: string; permission?: Permission }[] = [];
  private readonly authenticators: { kind: Caller['kind']; authenticate: Authenticator }[] = [];
  private readonly recorders = new Map<Operation | undefined, RecordRefusal>();
  private readonly rateLimiter = new RateLimiter();

  constructor(private readonly settings: Settings) {}

  identifyWith(kind: Caller['kind'], authenticate: Authenticator): void {
    this.authenticators.push({ kind, authenticate });
  }

  /** Asks each authenticator in turn, or `only` those for one kind of caller. */
  async identify(
    token: string,
    requestId: string,
    only?: Caller['kind'],
  ): Promise<Caller | undefined> {
    for (const { kind, authenticate } of this.authenticators) {
      const caller = kind === (only ?? kind) && (await authenticate(token, requestId));
      if (caller) return caller;
    }
    return undefined;
  }

  /** Makes it the request's caller, and holds a client to its certificate and rate. */
  accept(request: FastifyRequest, caller: Caller): void {
    request.caller = caller;
    if (caller.kind === 'client') this.checkConditions(request, caller);
  }

  recordRefusalsWith(operations: Operation[], record: RecordRefusal): void {
    for (const operation of operations) this.recorders.set(operation, record);
  }

  /** A Fastify hook, because a Nest guard would run only after the body has been read. */
  install(fastify: FastifyInstance): void {
    fastify.decorateRequest('caller', undefined);
    fastify.decorateRequest('permission', undefined);
    fastify.addHook('onRoute', (route) => {
      const name = `${String(route.method)} ${route.url}`;
      this.routes.push({ name, permission: route.config?.permission });
      const permission = route.config?.permission ?? {};
      const guard: onRequestHookHandler = (request, _reply, done) => {
        request.routeName = name;
        request.permission = permission;
        if (permission.open) done();
        else this.admit(request, permission).then(() => done(), done);
      };
      route.onRequest = guard;
    });
  }

  async recordRefusal(request: FastifyRequest, problem: Problem): Promise<void> {
    if (!request.caller || problem.recorded || UNRECORDED.includes(problem.code)) return;
    await this.recorders.get(request.permission?.audit)?.(request, problem);
  }

  private async admit(request: FastifyRequest, permission: Permission): Promise<void> {
    const caller = await this.identify(bearerTokenOf(request), request.id);
    if (!caller) throw new Problem('unauthenticated', 'The token is unknown, expired or revoked');
    this.accept(request, caller);
    if (!isPermitted(permission, caller, permission.users && userIdIn(request)))
      throw new Problem('forbidden', `This route is open to ${describePermission(permission)}`);
    if (caller.kind === 'client' && caller.categories && !admitsCategories(permission))
      throw outsideCategories(caller);
  }

  private checkConditions(request: FastifyRequest, client: ClientCaller): void {
    if (client.certificateName && !hasCertificateFor(request.socket, client.certificateName))
      throw new Problem('unauthenticated', 'This token counts only with its client certificate');
    const limit = client.rateLimit ?? this.settings.rateLimit;
    if (limit && !this.rateLimiter.admits(client.name, limit))
      throw new Problem('rate_limited', `This client may send ${limit} requests a second`, {
        retryAfterSeconds: 1,
      });
  }
}

export function bearerTokenOf({ headers }: FastifyRequest): string {
  const token = /^Bearer +(\S+)$/i.exec(headers.authorization ?? '')?.[1];
  if (token !== undefined) return token;
  throw new Problem('unauthenticated', 'Send the header "Authorization: Bearer <token>"');
}

const verified = new WeakMap<Socket, Set<string>>();

/** Whether the peer showed a certificate from the client CA with this common or DNS name. */
function hasCertificateFor(socket: Socket, name: string): boolean {
  const names = verified.get(socket) ?? new Set();
  if (names.has(name)) return true;
  if (!(socket instanceof TLSSocket) || !socket.authorized) return false;
  // A resumed session reports "authorized" even if it never showed a certificate.
  const { raw } = (socket.getPeerCertificate() as { raw?: Buffer } | null) ?? {};
  if (!raw || !new X509Certificate(raw).checkHost(name, { subject: 'always', wildcards: false }))
    return false;
  verified.set(socket, names.add(name));
  return true;
}

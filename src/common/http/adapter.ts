import { FastifyAdapter } from '@nestjs/platform-fastify';
import { fastify, type FastifyServerOptions } from 'fastify';
import { randomUUID } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { LIMITS } from '../base/limits';
import type { Settings } from '../config/settings';
import { refuseConnection, sendProblem, toProblem } from './problem-response';
import { listenerTls } from './tls';

const MAX_CONNECTIONS = 4096;
const REQUEST_ID = /^[\w.-]{1,64}$/;

export function createAdapter(settings: Settings): FastifyAdapter {
  const tls = listenerTls(settings);
  const server = {
    maxHeaderSize: LIMITS.headerBytes,
    requestTimeout: settings.requestTimeoutMs,
    headersTimeout: Math.min(10_000, settings.requestTimeoutMs),
    connectionsCheckingInterval: 1000,
  };
  // The guard checks the certificate, so that probes and unbound clients need none.
  const clientCertificates = { requestCert: tls?.ca !== undefined, rejectUnauthorized: false };
  const options: FastifyServerOptions = {
    ...(tls ? { https: { ...server, ...tls, ...clientCertificates } } : { http: server }),
    requestTimeout: settings.requestTimeoutMs,
    keepAliveTimeout: settings.keepAliveTimeoutMs,
    // Ends a connection on which nothing moves, whatever the reason.
    connectionTimeout: 120_000,
    trustProxy: settings.trustedProxies.length > 0 && settings.trustedProxies,
    genReqId: requestIdOf,
    // A long parameter then gets its route's own refusal.
    routerOptions: { ignoreTrailingSlash: true, maxParamLength: LIMITS.headerBytes },
    // While draining, what still arrives on an open connection is served.
    return503OnClosing: false,
    clientErrorHandler: refuseConnection,
    frameworkErrors: (error, _request, reply) => sendProblem(reply, toProblem(error)),
  };
  // Nest would make the server from the Fastify that it pins, which lacks later security fixes.
  const instance = fastify(options);
  const adapter = new FastifyAdapter(Object.assign(instance, { skipMiddie: true }));
  instance.server.maxConnections = MAX_CONNECTIONS;
  instance.addHook('onRequest', (request, reply, done) => {
    reply.header('cache-control', 'no-store');
    reply.header('x-content-type-options', 'nosniff');
    reply.header('x-request-id', request.id);
    done();
  });
  return adapter;
}

function requestIdOf({ headers }: IncomingMessage): string {
  const given = headers['x-request-id'];
  return typeof given === 'string' && REQUEST_ID.test(given) ? given : randomUUID();
}

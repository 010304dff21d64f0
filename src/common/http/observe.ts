import type { FastifyInstance, FastifyRequest } from 'fastify';
import type { Settings } from '../config/settings';
import type { Logger } from '../observability/logger';
import type { Metrics } from '../observability/metrics';
import { traceIdOf } from '../observability/trace-id';

declare module 'fastify' {
  interface FastifyRequest {
    /** Method and path pattern. The URL itself is never logged, as a caller may misuse it. */
    routeName: string;
  }
}

interface Observers {
  settings: Settings;
  logger: Logger;
  metrics: Metrics;
  callerOf: (request: FastifyRequest) => string | undefined;
}

/** One measurement and one log line for every answer. */
export function observeRequests(fastify: FastifyInstance, observers: Observers): void {
  const { settings, logger, metrics, callerOf } = observers;
  fastify.decorateRequest('routeName', 'unknown');
  fastify.decorateRequest('errorCode', undefined);
  fastify.addHook('onResponse', (request, { statusCode: status, elapsedTime }, done) => {
    const { id: requestId, routeName: route, errorCode: code } = request;
    metrics.requests.inc({ route, status });
    metrics.latency.observe({ route }, elapsedTime / 1000);
    if (code) metrics.errors.inc({ code });
    if (code || settings.logRequests === 'all') {
      const ms = Math.round(elapsedTime * 10) / 10;
      const caller = callerOf(request);
      const [traceId, { ip }] = [traceIdOf(request.headers.traceparent), request];
      logger.info({ requestId, traceId, route, status, code, ms, caller, ip }, 'request');
    }
    done();
  });
}

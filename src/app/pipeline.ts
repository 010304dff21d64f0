import type { NestFastifyApplication } from '@nestjs/platform-fastify';
import type { FastifyInstance, FastifyRequest } from 'fastify';
import { installVaultProtocol } from '../cipher/transit/protocol';
import { describeCaller } from '../common/access/caller';
import { Guard } from '../common/access/guard';
import { KIB, LIMITS } from '../common/base/limits';
import { Settings } from '../common/config/settings';
import { limitAnswerTime } from '../common/http/answer-deadline';
import { BodyReader } from '../common/http/body-reader';
import { observeRequests } from '../common/http/observe';
import { ProblemFilter } from '../common/http/problem-filter';
import { groupRequests } from '../common/http/request-groups';
import { DtoPipe } from '../common/http/validation';
import { Logger } from '../common/observability/logger';
import { Metrics } from '../common/observability/metrics';
import type { Application } from './application';

/** What every request passes through around its controller, in this order. */
export function installPipeline(
  app: Application<NestFastifyApplication>,
  fastify: FastifyInstance,
): void {
  const [guard, logger, settings] = [app.get(Guard), app.get(Logger), app.get(Settings)];
  guard.install(fastify);
  groupRequests(fastify);
  // All who are not authenticated have one share of the budget between them.
  const ownerOf = (request: FastifyRequest) => callerOf(request) ?? '';
  new BodyReader({ limitOf: bodyLimitOf, ownerOf }).install(fastify);
  app.nest.useGlobalPipes(new DtoPipe());
  app.nest.useGlobalFilters(new ProblemFilter(logger, guard.recordRefusal.bind(guard)));
  limitAnswerTime(fastify, settings.requestTimeoutMs, (request) => {
    const { id: requestId, routeName: route, ip } = request;
    logger.warn(
      { requestId, route, caller: callerOf(request), ip },
      'an answer was not read in time',
    );
  });
  observeRequests(fastify, { settings, logger, metrics: app.get(Metrics), callerOf });
  if (app.stores.keys) installVaultProtocol(fastify, settings.transitMounts);
}

function callerOf({ caller }: FastifyRequest): string | undefined {
  return caller && describeCaller(caller);
}

// Only the cipher routes carry large bodies, so no stranger and no mere user can fill the budget.
function bodyLimitOf({ permission }: FastifyRequest): number {
  return permission?.open || permission?.users ? 16 * KIB : LIMITS.bodyBytes;
}

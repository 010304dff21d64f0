import { NestFactory } from '@nestjs/core';
import type { NestFastifyApplication } from '@nestjs/platform-fastify';
import type { FastifyInstance } from 'fastify';
import type { Server as HttpsServer } from 'node:https';
import type { AddressInfo } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { errorCodeOf, isProblem, OperatorError } from '../common/base/errors';
import { SECOND } from '../common/base/time';
import type { Settings } from '../common/config/settings';
import { createAdapter } from '../common/http/adapter';
import { Readiness } from '../common/http/readiness';
import { reloadListenerTls } from '../common/http/tls';
import type { Logger } from '../common/observability/logger';
import { Metrics } from '../common/observability/metrics';
import { Scheduler } from '../common/scheduling/scheduler';
import { CipherConnection } from '../users/gateway/cipher-connection';
import { ServiceSecrets } from '../users/login/service-secrets';
import { ApiDescription } from './api-description';
import { Application, QUIET } from './application';
import type { Locations } from './locations';
import { installPipeline } from './pipeline';

const DRAIN_MS = 20 * SECOND;

/** The application behind HTTP. */
export class Server {
  private constructor(
    readonly app: Application<NestFastifyApplication>,
    private readonly fastify: FastifyInstance,
    private readonly settings: Settings,
  ) {}

  static async start(settings: Settings, logger: Logger, locations: Locations): Promise<Server> {
    const adapter = createAdapter(settings);
    const app = await Application.openAs(settings, logger, locations, (module) =>
      NestFactory.create<NestFastifyApplication>(module, adapter, { ...QUIET, bodyParser: false }),
    );
    const server = new Server(app, adapter.getInstance<FastifyInstance>(), settings);
    try {
      installPipeline(app, server.fastify);
      app.get(Metrics).watchProcess();
      app.get(ApiDescription).app = app.nest;
      await server.checkCipherSide();
      await server.listen();
    } catch (error) {
      await app.close();
      throw error;
    }
    app.get(Scheduler).start();
    return server;
  }

  get url(): string {
    const { address, port } = this.fastify.server.address() as AddressInfo;
    const host = address.includes(':') ? `[${address}]` : address;
    return `${this.settings.tls.certFile ? 'https' : 'http'}://${host}:${port}`;
  }

  reloadCredentials(): void {
    reloadListenerTls(this.fastify.server as HttpsServer, this.settings);
    if (!this.app.stores.keys) this.app.get(CipherConnection).reload();
  }

  /**
   * Goes on serving while a balancer learns that this instance is leaving. Each answer ends its
   * connection, since to close one that is in use would fail the request on its way.
   */
  async sendCallersAway(): Promise<void> {
    const { shutdownDelaySeconds } = this.settings;
    if (shutdownDelaySeconds === 0) return;
    this.app.get(Readiness).require('it is stopping', () => Promise.reject(new Error()));
    this.fastify.server.prependListener('request', (_request, response) => {
      response.setHeader('connection', 'close');
    });
    await sleep(shutdownDelaySeconds * SECOND);
  }

  /** Takes no new connections, answers the requests under way, then closes the stores. */
  async stop(): Promise<void> {
    const { server } = this.fastify;
    const closeIdle = setInterval(() => server.closeIdleConnections(), 100);
    const giveUp = setTimeout(() => server.closeAllConnections(), DRAIN_MS);
    await Promise.all([this.fastify.close(), this.app.get(Scheduler).stop()]);
    clearInterval(closeIdle);
    clearTimeout(giveUp);
    await this.app.close();
  }

  /** A wrong token or key store stops the start. A cipher service that is away does not. */
  private async checkCipherSide(): Promise<void> {
    const { app } = this;
    if (!app.stores.users) return;
    try {
      const secrets = app.get(ServiceSecrets);
      await secrets.preload();
      // Made now rather than at the first login, which may come while the cipher service is away.
      if (!app.stores.keys) await Promise.all([secrets.get('jwt'), secrets.get('pepper')]);
    } catch (error) {
      if (!isProblem(error, 'unavailable')) throw error;
    }
  }

  private async listen(): Promise<void> {
    const { host, port } = this.settings;
    await this.app.nest.init();
    await this.fastify.listen({ host, port }).catch((error: unknown) => {
      const code = errorCodeOf(error);
      throw new OperatorError(
        code === 'EADDRINUSE'
          ? `port ${port} on ${host} is already in use; stop what uses it, or set FIELDKEY_PORT to another`
          : `cannot listen on ${host} port ${port} (${code}); check FIELDKEY_HOST and FIELDKEY_PORT`,
      );
    });
  }
}

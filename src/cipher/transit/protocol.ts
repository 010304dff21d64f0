import type { FastifyInstance, onRequestHookHandler } from 'fastify';
import { sendProblem } from '../../common/http/problem-response';
import { isVaultUrl, VAULT_PREFIX } from '../../common/http/vault-wire';
import { unsupported } from './unsupported';

const adoptVaultToken: onRequestHookHandler = ({ headers }, _reply, done) => {
  const token = headers['x-vault-token'];
  if (token) headers.authorization = `Bearer ${String(token)}`;
  done();
};

/** Install it after the guard. It adds nothing to any other route. */
export function installVaultProtocol(fastify: FastifyInstance, mounts: string[]): void {
  fastify.addHook('onRoute', (route) => {
    if (isVaultUrl(route.url))
      route.onRequest = [adoptVaultToken, ...[route.onRequest ?? []].flat()];
  });
  fastify.register(
    (scope, _options, done) => {
      scope.setNotFoundHandler((request, reply) => {
        const problem = unsupported(request.method, request.url, mounts);
        request.errorCode = problem.code;
        sendProblem(reply, problem);
      });
      done();
    },
    { prefix: VAULT_PREFIX },
  );
}

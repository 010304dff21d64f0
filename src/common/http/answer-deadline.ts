import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import type { Socket } from 'node:net';

/** Closes the connection of a caller that has not read a whole answer `timeoutMs` after it began. */
export function limitAnswerTime(
  fastify: FastifyInstance,
  timeoutMs: number,
  onTimeout: (request: FastifyRequest) => void,
): void {
  fastify.addHook('onSend', (request, reply, _payload, done) => {
    done();
    // Most answers are written at once, and need no timer.
    if (reply.raw.writableFinished) return;
    const timer = setTimeout(() => {
      onTimeout(request);
      request.socket.destroy();
    }, timeoutMs);
    afterAnswer(reply, () => clearTimeout(timer));
  });
}

const queuedAnswers = new WeakMap<Socket, Set<() => void>>();

/** Calls `listener` once, when the answer has been written or its connection has closed. */
export function afterAnswer(
  { raw, request: { socket } }: FastifyReply,
  listener: () => void,
): void {
  if (raw.writableFinished || socket.destroyed || raw.destroyed) return listener();
  if (raw.socket) return void raw.on('close', listener);
  // The answer to a pipelined request waits for its turn, and Node tells it nothing if the
  // connection closes first.
  const queued = queuedAnswers.get(socket) ?? watch(socket);
  const finish = () => {
    if (queued.delete(finish)) listener();
  };
  queued.add(finish);
  raw.on('close', finish);
}

function watch(socket: Socket): Set<() => void> {
  const queued = new Set<() => void>();
  queuedAnswers.set(socket, queued);
  socket.on('close', () => queued.forEach((finish) => finish()));
  return queued;
}

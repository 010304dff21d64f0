import type { FastifyInstance } from 'fastify';

/** Bounded, so that the database can work on one group while the next is prepared. */
const GROUP_SIZE = 12;

/**
 * Lets requests that arrive together go through each later step together. A step's code is then still
 * in the CPU's caches for all but the first of them, which saves time under load.
 */
export function groupRequests(fastify: FastifyInstance): void {
  const waiting: (() => void)[] = [];
  let isFirstOfTurn = true;
  const release = () => waiting.splice(0).forEach((resume) => resume());
  const endTurn = () => {
    isFirstOfTurn = true;
    release();
  };
  fastify.addHook('preParsing', (request, _reply, _payload, done) => {
    // Probes and pages have no costly steps to share.
    if (!request.caller) return done();
    // The first request in a turn of the event loop may be the only one, so it does not wait.
    if (isFirstOfTurn) {
      isFirstOfTurn = false;
      setImmediate(endTurn);
      return done();
    }
    // Through a promise, so that each request keeps its own tracing context.
    new Promise<void>((resume) => waiting.push(resume)).then(() => done(), done);
    if (waiting.length >= GROUP_SIZE) release();
  });
}

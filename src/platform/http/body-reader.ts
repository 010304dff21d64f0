import type { FastifyInstance, FastifyRequest } from 'fastify';
import type { IncomingMessage } from 'node:http';
import { overloaded, Problem } from '../errors';
import { KIB, LIMITS, MIB } from '../limits';
import { parseJson } from './json';

declare module 'fastify' {
  interface FastifyRequest {
    /** What this request holds of the body budget. */
    heldBytes: number;
  }
}

/** A body exists about five times over while it is parsed, sealed and answered. */
const LARGE_BODY_BUDGET = 32 * MIB;
/** Small bodies have their own budget, so that large ones cannot crowd them out. */
const SMALL_BODY_BYTES = 16 * KIB;
const SMALL_BODY_BUDGET = 64 * MIB;

const JSON_TYPE = /^application\/json\s*(;\s*charset="?utf-?8"?\s*)?;?$/i;

type Done = (error: Error | null, body?: unknown) => void;

/** Reads JSON bodies within a budget for the whole process, so that memory stays bounded. */
export class BodyReader {
  private largeBytes = 0;
  private smallBytes = 0;

  install(fastify: FastifyInstance, limitOf: (request: FastifyRequest) => number): void {
    fastify.decorateRequest('heldBytes', 0);
    fastify.removeAllContentTypeParsers();
    fastify.addContentTypeParser('*', (request, stream, done) => {
      if (request.is404 || request.headers['content-length'] === '0') done(null);
      else if (!isJson(request)) done(unsupportedMediaType());
      else this.read(request, stream, Math.min(limitOf(request), LIMITS.bodyBytes), done);
    });
    fastify.addHook('onSend', (request, reply, _payload, done) => {
      // A caller that does not read its answer keeps paying for it.
      if (reply.raw.destroyed) this.hold(request, 0);
      else if (request.heldBytes > 0) reply.raw.on('close', () => this.hold(request, 0));
      done();
    });
  }

  private read(request: FastifyRequest, stream: IncomingMessage, limit: number, done: Done): void {
    const chunks: Buffer[] = [];
    let received = 0;
    const admit = (bytes: number): Problem | undefined => {
      if (bytes > limit)
        return new Problem('too_large', `The body may have at most ${limit} bytes`);
      return bytes <= request.heldBytes || this.hold(request, bytes) ? undefined : overloaded();
    };
    const finish = (error: Error | null, body?: unknown) => {
      stream.off('data', onData).off('end', onEnd).off('error', onError);
      chunks.length = 0;
      if (error) this.hold(request, 0);
      done(error, body);
    };
    const onData = (chunk: Buffer) => {
      const refusal = admit((received += chunk.length));
      if (refusal) finish(refusal);
      else chunks.push(chunk);
    };
    const onEnd = () => {
      let body: unknown;
      try {
        if (received > 0) body = parseJson(Buffer.concat(chunks, received));
      } catch (error) {
        return finish(error as Error);
      }
      finish(null, body);
    };
    const onError = () => finish(new Problem('invalid_request', 'The body did not arrive whole'));

    // The caller may have left while it was being authenticated.
    if (stream.destroyed) return onError();
    const refusal = admit(Number(request.headers['content-length'] ?? 0));
    if (refusal) finish(refusal);
    else stream.on('data', onData).on('end', onEnd).on('error', onError);
  }

  /** Changes the request's share to `bytes`, or to nothing if that does not fit. */
  private hold(request: FastifyRequest, bytes: number): boolean {
    this.count(request.heldBytes, -1);
    const fits =
      bytes > SMALL_BODY_BYTES
        ? this.largeBytes + bytes <= LARGE_BODY_BUDGET
        : this.smallBytes + bytes <= SMALL_BODY_BUDGET;
    request.heldBytes = fits ? bytes : 0;
    this.count(request.heldBytes, 1);
    return fits;
  }

  private count(bytes: number, sign: 1 | -1): void {
    if (bytes > SMALL_BODY_BYTES) this.largeBytes += sign * bytes;
    else this.smallBytes += sign * bytes;
  }
}

function isJson({ headers }: FastifyRequest): boolean {
  const isPlain = (headers['content-encoding'] ?? 'identity') === 'identity';
  return isPlain && JSON_TYPE.test(headers['content-type'] ?? '');
}

export function unsupportedMediaType(): Problem {
  return new Problem(
    'unsupported_media_type',
    'Send uncompressed UTF-8 JSON with the header "Content-Type: application/json"',
  );
}

import type { FastifyInstance, FastifyRequest } from 'fastify';
import { overloaded, Problem } from '../base/errors';
import { afterAnswer } from './answer-deadline';
import { BodyBudget } from './body-budget';
import { parseJson } from './json';
import { isVaultUrl } from './vault-wire';

declare module 'fastify' {
  interface FastifyRequest {
    /** What this request holds of the body budget. */
    heldBytes: number;
    budgetOwner: string;
  }
}

const JSON_TYPE = /^application\/json\s*(;\s*charset="?utf-?8"?\s*)?;?$/i;

const METHODS_WITH_BODY = ['POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS'];

interface BodyRules {
  limitOf: (request: FastifyRequest) => number;
  /** Requests with the same owner have one share of the budget between them. */
  ownerOf: (request: FastifyRequest) => string;
}

/** Reads JSON bodies within a budget for the whole process, so that memory stays bounded. */
export class BodyReader {
  private readonly budget = new BodyBudget();

  constructor(private readonly rules: BodyRules) {}

  install(fastify: FastifyInstance): void {
    fastify.decorateRequest('heldBytes', 0);
    fastify.decorateRequest('budgetOwner', '');
    // Fastify's own way into a body parser costs more than encrypting a value, so it is left out.
    for (const method of METHODS_WITH_BODY)
      fastify.addHttpMethod(method, { hasBody: false, overrideExisting: true });
    fastify.addHook('preValidation', (request, _reply, done) => {
      if (!hasBody(request) || request.is404) {
        discardBody(request);
        done();
      } else if (!isJson(request)) done(unsupportedMediaType());
      else this.read(request, done);
    });
    fastify.addHook('onSend', (request, reply, payload, done) => {
      discardBody(request);
      done();
      if (request.heldBytes === 0) return;
      // Escaping can make an answer six times its request, and it stays until it is read.
      const isWhole = typeof payload === 'string' || Buffer.isBuffer(payload);
      if (isWhole && !reply.raw.writableFinished)
        this.budget.hold(request, Math.max(request.heldBytes, payload.length));
      afterAnswer(reply, () => this.budget.hold(request, 0));
    });
  }

  private read(request: FastifyRequest, done: (error?: Error) => void): void {
    const stream = request.raw;
    const limit = this.rules.limitOf(request);
    const announced = Number(request.headers['content-length'] ?? 0);
    const body = new GrowingBuffer(announced || limit);
    request.budgetOwner = this.rules.ownerOf(request);
    const admit = (bytes: number): Problem | undefined => {
      if (bytes > limit)
        return new Problem('too_large', `The body may have at most ${limit} bytes`);
      return this.budget.hasRoom(request, bytes) ? undefined : overloaded();
    };
    const finish = (error?: Error) => {
      stream.off('data', onData).off('end', onEnd).off('error', onError);
      body.clear();
      if (error) this.budget.hold(request, 0);
      done(error);
    };
    const onData = (chunk: Buffer) => {
      const refusal = admit(body.length + chunk.length);
      if (refusal) return finish(refusal);
      // Only what has arrived counts, so a slow sender reserves nothing.
      body.append(chunk);
      this.budget.hold(request, body.length);
    };
    const onEnd = () => {
      try {
        if (body.length > 0) request.body = parseJson(body.bytes);
      } catch (error) {
        return finish(error as Error);
      }
      finish();
    };
    const onError = () => finish(new Problem('invalid_request', 'The body did not arrive whole'));

    // The caller may have left while it was being authenticated.
    if (stream.destroyed) return onError();
    const refusal = admit(announced);
    if (refusal) finish(refusal);
    else stream.on('data', onData).on('end', onEnd).on('error', onError);
  }
}

const NO_BYTES = Buffer.alloc(0);

/** A list of chunks would cost some 200 bytes for each, and a sender may make each one byte long. */
class GrowingBuffer {
  length = 0;
  private buffer: Buffer = NO_BYTES;

  constructor(private readonly maxLength: number) {}

  get bytes(): Buffer {
    return this.buffer.subarray(0, this.length);
  }

  append(chunk: Buffer): void {
    const length = this.length + chunk.length;
    if (this.length === 0) this.buffer = chunk;
    else {
      if (length > this.buffer.length) {
        const larger = Buffer.allocUnsafe(Math.min(2 * length, this.maxLength));
        larger.set(this.bytes);
        this.buffer = larger;
      }
      this.buffer.set(chunk, this.length);
    }
    this.length = length;
  }

  clear(): void {
    [this.buffer, this.length] = [NO_BYTES, 0];
  }
}

/** Node would keep the chunks of an unread body until the caller has read the answer. */
function discardBody({ raw }: FastifyRequest): void {
  raw.resume();
}

function hasBody({ method, headers }: FastifyRequest): boolean {
  const isAnnounced = 'transfer-encoding' in headers || Number(headers['content-length']) > 0;
  return isAnnounced && METHODS_WITH_BODY.includes(method);
}

// Vault's clients send JSON under any Content-Type, or none.
function isJson({ headers, url }: FastifyRequest): boolean {
  const isPlain = (headers['content-encoding'] ?? 'identity') === 'identity';
  return isPlain && (JSON_TYPE.test(headers['content-type'] ?? '') || isVaultUrl(url));
}

function unsupportedMediaType(): Problem {
  return new Problem(
    'unsupported_media_type',
    'Send uncompressed UTF-8 JSON with the header "Content-Type: application/json"',
  );
}

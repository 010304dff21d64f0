import * as http from 'node:http';
import * as https from 'node:https';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { FieldkeyError, type FieldkeyErrorCode, isFieldkeyError } from './errors';
import type { CallOptions, ClientOptions } from './types';

const FIRST_BACKOFF_MS = 100;
/** Shorter than the service's default, so that it does not close a connection we are about to use. */
const IDLE_TIMEOUT_MS = 30_000;
const TLS_FAILURE = /CERT|^ERR_(TLS|SSL)|^UNABLE_TO_|^EPROTO$/;
const NEVER_CONNECTED = /^(ECONNREFUSED|ENOTFOUND|EAI_AGAIN)$/;

/** Failures that came before anything was sent. */
const unsent = new WeakSet<FieldkeyError>();

/** JSON over kept-alive connections, with a timeout and bounded retries. */
export class Transport {
  // Really private, so that logging a client cannot print its token or key.
  readonly #options: ClientOptions;
  readonly #agent: http.Agent;
  readonly #base: URL;

  constructor(options: ClientOptions) {
    const { url, token, tls, maxConnections = 64 } = options;
    if (!URL.canParse(url) || !/^https?:\/\//i.test(url))
      throw new TypeError('url must be an http:// or https:// URL');
    if (typeof token !== 'string' || !/^[\x21-\x7e]+$/.test(token.trim()))
      throw new TypeError('token must be a client token');
    this.#options = { ...options, token: token.trim() };
    this.#base = new URL(url.endsWith('/') ? url : `${url}/`);
    const pool = { keepAlive: true, maxSockets: maxConnections, timeout: IDLE_TIMEOUT_MS };
    if (this.#base.protocol === 'https:')
      this.#agent = new https.Agent({ ...pool, ...(tls as https.AgentOptions) });
    else if (tls) throw new TypeError('tls options need an https:// URL');
    else this.#agent = new http.Agent(pool);
  }

  /** A GET without a body, otherwise a POST. */
  async call<Result>(path: string, body?: object, call: CallOptions = {}): Promise<Result> {
    const { retries = 3, maxRetryDelayMs = 10_000 } = this.#options;
    const json = body && JSON.stringify(body);
    const mayRepeat = call.idempotent ?? isSafeToRepeat(path, body);
    for (let attempt = 0; ; attempt++) {
      try {
        return interpret(await this.exchange(path, json, call)) as Result;
      } catch (error) {
        const isTransient = isFieldkeyError(
          error,
          'unavailable',
          'rate_limited',
          'timeout',
          'network',
        );
        if (!isTransient || attempt >= retries) throw error;
        if (!mayRepeat && error.code !== 'rate_limited' && !unsent.has(error)) throw error;
        const asked = (error.retryAfterSeconds ?? 0) * 1000;
        if (asked > maxRetryDelayMs) throw error;
        // The random part keeps callers that failed together from returning together.
        const backoff = FIRST_BACKOFF_MS * 2 ** attempt * (0.5 + Math.random());
        await sleep(Math.min(asked + backoff, maxRetryDelayMs), undefined, { signal: call.signal });
      }
    }
  }

  close(): void {
    this.#agent.destroy();
  }

  private exchange(path: string, json: string | undefined, call: CallOptions): Promise<Answer> {
    const { token, timeoutMs = 20_000 } = this.#options;
    const { requestId, signal } = call;
    const { request } = this.#base.protocol === 'https:' ? https : http;
    const outgoing = request(new URL(`./${path}`, this.#base), {
      agent: this.#agent,
      method: json === undefined ? 'GET' : 'POST',
      signal,
      headers: {
        authorization: `Bearer ${token}`,
        ...(json !== undefined && { 'content-type': 'application/json' }),
        ...(requestId !== undefined && { 'x-request-id': requestId }),
      },
    });
    let timer: NodeJS.Timeout;
    return new Promise<Answer>((resolve, reject) => {
      const fail = (error: Error) => reject(signal?.aborted ? error : connectionError(error));
      timer = setTimeout(() => {
        reject(new FieldkeyError('timeout', `No answer within ${timeoutMs} ms`));
        outgoing.destroy();
      }, timeoutMs);
      outgoing.on('error', fail).on('response', (response) => {
        const { statusCode: status = 0, headers } = response;
        text(response).then(
          (body) => resolve({ status, retryAfter: headers['retry-after'], body }),
          fail,
        );
      });
      outgoing.end(json);
    }).finally(() => clearTimeout(timer));
  }
}

function connectionError({ code = 'UNKNOWN' }: NodeJS.ErrnoException): FieldkeyError {
  if (TLS_FAILURE.test(code)) return new FieldkeyError('tls', `The TLS handshake failed (${code})`);
  const error = new FieldkeyError('network', `The service cannot be reached (${code})`);
  if (NEVER_CONNECTED.test(code)) unsent.add(error);
  return error;
}

/** At worst, a repeat of these leaves an unused key or a second audit entry. */
const CIPHER_ROUTE = /^((en|de)crypt(\/batch)?|blind-index|shred|subjects\/keys|whoami)(\?|$)/;

/** Whether a request that may already have been carried out can be sent again. */
function isSafeToRepeat(path: string, body?: object): boolean {
  if (!body) return true;
  const { strict, subject } = body as { strict?: unknown; subject?: unknown };
  // The repeat would find no key, and report that nothing was destroyed.
  if (strict && subject) return false;
  return CIPHER_ROUTE.test(path);
}

interface Answer {
  status: number;
  retryAfter?: string;
  body: string;
}

interface ProblemBody {
  code?: FieldkeyErrorCode;
  detail?: string;
  requestId?: string;
  field?: string;
}

function interpret({ status, retryAfter, body }: Answer): unknown {
  const isSuccess = status >= 200 && status < 300;
  if (isSuccess && status !== 200 && body === '') return undefined;
  const parsed = parseObject(body);
  if (isSuccess && parsed) return parsed;
  const { code, detail, requestId, field } = (parsed ?? {}) as ProblemBody;
  const details = { status, requestId, field, retryAfterSeconds: secondsUntil(retryAfter) };
  if (code && detail) throw new FieldkeyError(code, detail, details);
  throw new FieldkeyError(codeOfProxy(status), `Unexpected answer with status ${status}`, details);
}

function codeOfProxy(status: number): FieldkeyErrorCode {
  if (status === 429) return 'rate_limited';
  return [502, 503, 504].includes(status) ? 'unavailable' : 'bad_response';
}

function parseObject(body: string): object | undefined {
  try {
    const parsed: unknown = JSON.parse(body);
    return typeof parsed === 'object' ? (parsed ?? undefined) : undefined;
  } catch {
    return undefined;
  }
}

function secondsUntil(retryAfter = ''): number | undefined {
  if (/^\d+$/.test(retryAfter)) return Number(retryAfter);
  const date = Date.parse(retryAfter);
  return Number.isNaN(date) ? undefined : Math.max(0, (date - Date.now()) / 1000);
}

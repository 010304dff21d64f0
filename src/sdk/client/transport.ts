import * as http from 'node:http';
import * as https from 'node:https';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { FieldkeyError, type FieldkeyErrorCode, isFieldkeyError } from './errors';
import { type TokenSource, tokenSource } from './token';
import type { CallOptions, ClientOptions } from './types';

const FIRST_BACKOFF_MS = 100;
/** Shorter than the service's default, so that it does not close a connection we are about to use. */
const IDLE_TIMEOUT_MS = 30_000;
/** While the service is down, a call waits this long for a health check to say otherwise. */
const PROBE_WAIT_MS = 200;
/** A health check that hangs is followed by another after this time. */
const PROBE_INTERVAL_MS = 500;
const PROBE_TIMEOUT_MS = 3000;
const MAX_LAG_MS = 50;
const GRACE_MS = 1000;
const TLS_FAILURE = /CERT|^ERR_(TLS|SSL)|^UNABLE_TO_|^EPROTO$/;
const OUTAGE_STATUSES = [502, 503, 504];
const NEVER_CONNECTED = /^(ECONNREFUSED|ENOTFOUND|EAI_AGAIN)$/;

/** Failures that came before anything was sent. */
const unsent = new WeakSet<FieldkeyError>();

/** JSON over kept-alive connections, with timeouts and bounded retries. */
export class Transport {
  // Really private, so that logging a client cannot print its token or key.
  readonly #options: ClientOptions;
  readonly #token: TokenSource;
  readonly #agent: http.Agent;
  readonly #base: URL;
  /** A call has failed with all its retries, and nothing has been answered since it began. */
  #isDown = false;
  #answeredAt = -Infinity;
  #probe?: { startedAt: number; waited: Promise<unknown> };

  constructor(options: ClientOptions) {
    const { url, tls, maxConnections = 64 } = options;
    if (!URL.canParse(url) || !/^https?:\/\//i.test(url))
      throw new TypeError('url must be an http:// or https:// URL');
    this.#token = tokenSource(options);
    checkDeadline(options.deadlineMs);
    this.#options = { ...options };
    this.#base = new URL(url.endsWith('/') ? url : `${url}/`);
    const pool = { keepAlive: true, maxSockets: maxConnections, timeout: IDLE_TIMEOUT_MS };
    if (this.#base.protocol === 'https:')
      this.#agent = new https.Agent({ ...pool, ...(tls as https.AgentOptions) });
    else if (tls) throw new TypeError('tls options need an https:// URL');
    else this.#agent = new http.Agent(pool);
  }

  /** A GET without a body, otherwise a POST. */
  async call<Result>(path: string, body?: object, call: CallOptions = {}): Promise<Result> {
    const { retries = 3, maxRetryDelayMs = 10_000, timeoutMs = 20_000 } = this.#options;
    const deadlineMs = checkDeadline(call.deadlineMs) ?? this.#options.deadlineMs ?? Infinity;
    const json = body && JSON.stringify(body);
    const mayRepeat = call.idempotent ?? isSafeToRepeat(path, body);
    const startedAt = performance.now();
    const timeLeft = () => startedAt + deadlineMs - performance.now();
    for (let attempt = 0; ; attempt++) {
      let token = this.#token();
      if (typeof token !== 'string')
        token = await awaitToken(token, Math.min(timeLeft(), timeoutMs), call.signal);
      if (attempt === 0 && this.#isDown && deadlineMs !== Infinity)
        await this.failUnlessBack(token, deadlineMs);
      const limit =
        timeLeft() < timeoutMs
          ? { ms: timeLeft(), name: `the deadline of ${deadlineMs} ms` }
          : { ms: timeoutMs, name: `${timeoutMs} ms` };
      try {
        return interpret(await this.exchange(path, token, json, call, limit)) as Result;
      } catch (error) {
        if (!isFieldkeyError(error, 'unavailable', 'rate_limited', 'timeout', 'network'))
          throw error;
        const isRefusal = error.code === 'rate_limited';
        const asked = (error.retryAfterSeconds ?? 0) * 1000;
        // The random part keeps callers that failed together from returning together.
        const backoff = FIRST_BACKOFF_MS * 2 ** attempt * (0.5 + Math.random());
        const pause = Math.min(asked + backoff, maxRetryDelayMs);
        const mayRetry = attempt < retries && (mayRepeat || isRefusal || unsent.has(error));
        if (!mayRetry || asked > maxRetryDelayMs || pause >= timeLeft()) {
          if (!isRefusal && this.#answeredAt < startedAt) this.#isDown = true;
          throw error;
        }
        await sleep(pause, undefined, { signal: call.signal });
      }
    }
  }

  close(): void {
    this.#agent.destroy();
  }

  /** Callers share one health check, and none waits long for it. */
  private async failUnlessBack(token: string, deadlineMs: number): Promise<void> {
    const startedAt = performance.now();
    if (!this.#probe || startedAt - this.#probe.startedAt > PROBE_INTERVAL_MS) {
      const limit = { ms: PROBE_TIMEOUT_MS, name: `${PROBE_TIMEOUT_MS} ms` };
      const ended = this.exchange('health/ready', token, undefined, {}, limit)
        .catch(() => undefined)
        .then(() => {
          if (this.#probe?.startedAt === startedAt) this.#probe = undefined;
        });
      const waited = Promise.race([ended, sleep(Math.min(PROBE_WAIT_MS, deadlineMs))]);
      this.#probe = { startedAt, waited };
    }
    await this.#probe.waited;
    if (this.#isDown)
      throw new FieldkeyError('unavailable', 'The service is down, so this call was not sent');
  }

  private exchange(
    path: string,
    token: string,
    json: string | undefined,
    call: CallOptions,
    limit: { ms: number; name: string },
  ): Promise<Answer> {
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
      const dueAt = performance.now() + limit.ms;
      const giveUp = () => {
        reject(new FieldkeyError('timeout', `No answer within ${limit.name}`));
        outgoing.destroy();
      };
      const onDue = () => {
        // If our own event loop was blocked, the service has not had its chance yet.
        const lag = performance.now() - dueAt;
        if (lag > MAX_LAG_MS) timer = setTimeout(giveUp, Math.min(limit.ms, GRACE_MS));
        else giveUp();
      };
      timer = setTimeout(onDue, Math.max(1, limit.ms));
      outgoing.on('error', fail).on('response', (response) => {
        const { statusCode: status = 0, headers } = response;
        text(response).then((body) => {
          if (!OUTAGE_STATUSES.includes(status))
            [this.#isDown, this.#answeredAt] = [false, performance.now()];
          resolve({ status, retryAfter: headers['retry-after'], body });
        }, fail);
      });
      outgoing.end(json);
    }).finally(() => clearTimeout(timer));
  }
}

export function checkDeadline(deadlineMs?: number): number | undefined {
  if (deadlineMs === undefined || (typeof deadlineMs === 'number' && deadlineMs > 0))
    return deadlineMs;
  throw new TypeError('deadlineMs must be a number above 0');
}

/** The caller's function may hang, and the call's limits hold all the same. */
function awaitToken(token: Promise<string>, ms: number, signal?: AbortSignal): Promise<string> {
  let timer: NodeJS.Timeout;
  let onAbort: () => void;
  return new Promise<string>((resolve, reject) => {
    const giveUp = () =>
      reject(new FieldkeyError('timeout', 'The token function gave no token in time'));
    timer = setTimeout(giveUp, Math.max(1, ms));
    onAbort = () => reject(signal?.reason as Error);
    token.then(resolve, reject);
    signal?.throwIfAborted();
    signal?.addEventListener('abort', onAbort);
  }).finally(() => {
    clearTimeout(timer);
    signal?.removeEventListener('abort', onAbort);
  });
}

function connectionError({ code = 'UNKNOWN' }: NodeJS.ErrnoException): FieldkeyError {
  if (TLS_FAILURE.test(code)) return new FieldkeyError('tls', `The TLS handshake failed (${code})`);
  const error = new FieldkeyError('network', `The service cannot be reached (${code})`);
  if (NEVER_CONNECTED.test(code)) unsent.add(error);
  return error;
}

/** At worst, a repeat of these leaves an unused key or a second audit entry. */
const REPEATABLE_ROUTES = [
  ...['encrypt', 'decrypt', 'shred'].flatMap((route) => [route, `${route}/batch`]),
  ...['seal', 'open', 'leases', 'blind-index', 'whoami'],
  ...['subjects/keys', 'subjects/check', 'subjects/erasable', 'subjects/reopen'],
  ...['audit/search', 'audit/exposure', 'holds/search'],
];

/** Whether a request that may already have been carried out can be sent again. */
function isSafeToRepeat(path: string, body?: object): boolean {
  if (!body) return true;
  const { strict, subject } = body as { strict?: unknown; subject?: unknown };
  // The repeat would find no key, and report that nothing was destroyed.
  if (strict && subject) return false;
  return REPEATABLE_ROUTES.includes(path.replace(/\?.*/s, ''));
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
  return OUTAGE_STATUSES.includes(status) ? 'unavailable' : 'bad_response';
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

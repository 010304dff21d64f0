export interface User {
  id: string;
  username: string;
  name: string | null;
  idcard: string | null;
  hasQueryPassword: boolean;
  createdAt: string;
}

export interface Page<Item> {
  items: Item[];
  nextCursor?: string | null;
}

export class ApiError extends Error {
  constructor(
    readonly code: string,
    readonly field?: string,
    readonly retryAfterSeconds = 0,
    /** The service's own words, in English. Empty if it gave no answer. */
    readonly detail = '',
  ) {
    super(code);
  }
}

const TIMEOUT_MS = 60_000;
/** Browsers refuse such a request if its body has over 64 KiB. */
const MAX_KEEPALIVE_CHARACTERS = 10_000;

export async function request<Result>(
  method: string,
  path: string,
  body?: object,
  token?: string,
): Promise<Result> {
  const headers = new Headers();
  if (body) headers.set('content-type', 'application/json');
  if (token) headers.set('authorization', `Bearer ${token}`);
  const signal = AbortSignal.timeout(TIMEOUT_MS);
  const json = body && JSON.stringify(body);
  // With `keepalive`, a logout still arrives when the page is being closed.
  const keepalive = (json?.length ?? 0) <= MAX_KEEPALIVE_CHARACTERS;
  const options = { method, headers, body: json, signal, keepalive };
  const response = await fetch(path, options).catch(() => {
    throw new ApiError('unavailable');
  });
  const answer: unknown = await response.json().catch(() => undefined);
  if (response.ok) return answer as Result;
  const { code = 'unavailable', field, detail } = (answer ?? {}) as Partial<ApiError>;
  throw new ApiError(code, field, Number(response.headers.get('retry-after')), detail);
}

export function isApiError(error: unknown, code: string): error is ApiError {
  return error instanceof ApiError && error.code === code;
}

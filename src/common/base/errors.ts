export const STATUS_BY_CODE = {
  invalid_request: 400,
  unauthenticated: 401,
  forbidden: 403,
  query_password_required: 403,
  wrong_query_password: 403,
  not_found: 404,
  key_not_found: 404,
  username_taken: 409,
  conflict: 409,
  subject_held: 409,
  subject_closed: 409,
  key_destroyed: 410,
  too_large: 413,
  unsupported_media_type: 415,
  decryption_failed: 422,
  too_many_attempts: 429,
  rate_limited: 429,
  internal: 500,
  unavailable: 503,
} as const;

export type ErrorCode = keyof typeof STATUS_BY_CODE;

/** An error whose message is known to hold no secret. */
export abstract class PrintableError extends Error {}

/** A refusal meant for the caller. Its detail never repeats a submitted value. */
export class Problem extends PrintableError {
  readonly field?: string;
  readonly retryAfterSeconds?: number;
  /** Set once the audit trail holds this refusal, so that it is not recorded twice. */
  recorded = false;

  constructor(
    readonly code: ErrorCode,
    readonly detail: string,
    options: { field?: string; retryAfterSeconds?: number } = {},
  ) {
    super(detail);
    this.field = options.field;
    this.retryAfterSeconds = options.retryAfterSeconds ?? (code === 'unavailable' ? 1 : undefined);
  }
}

export function invalid(field: string, fault: string): Problem {
  return new Problem('invalid_request', `${field} ${fault}`, { field });
}

export function tooLarge(field: string, fault: string): Problem {
  return new Problem('too_large', `${field} ${fault}`, { field });
}

export function overloaded(): Problem {
  return new Problem('unavailable', 'The service is overloaded; retry shortly');
}

export function isProblem(error: unknown, code: ErrorCode): error is Problem {
  return error instanceof Problem && error.code === code;
}

/** Stops a command with one line that names the cause and the cure. */
export class OperatorError extends PrintableError {}

/** The `code` of a Node or driver error, such as ENOENT. Unlike the message, it holds no data. */
export function errorCodeOf(error: unknown): string {
  const code = (error as { code?: unknown } | undefined)?.code;
  return typeof code === 'string' ? code : 'UNKNOWN';
}

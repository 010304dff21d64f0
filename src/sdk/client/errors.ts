/** The service's codes, then the client's own for a call that got no usable answer. */
export type FieldkeyErrorCode =
  | 'invalid_request'
  | 'unauthenticated'
  | 'forbidden'
  | 'query_password_required'
  | 'wrong_query_password'
  | 'not_found'
  | 'key_not_found'
  | 'username_taken'
  | 'conflict'
  | 'subject_held'
  | 'subject_closed'
  | 'key_destroyed'
  | 'too_large'
  | 'unsupported_media_type'
  | 'decryption_failed'
  | 'too_many_attempts'
  | 'rate_limited'
  | 'internal'
  | 'unavailable'
  | 'timeout'
  | 'network'
  | 'tls'
  | 'bad_response';

interface ErrorDetails {
  status?: number;
  requestId?: string;
  field?: string;
  retryAfterSeconds?: number;
}

/** Holds neither the token nor anything of the request, so it is safe to log. */
export class FieldkeyError<Code extends FieldkeyErrorCode = FieldkeyErrorCode> extends Error {
  override readonly name = 'FieldkeyError';
  readonly status?: number;
  readonly requestId?: string;
  readonly field?: string;
  readonly retryAfterSeconds?: number;

  constructor(
    readonly code: Code,
    message: string,
    details: ErrorDetails = {},
  ) {
    super(message);
    Object.assign(this, details);
  }
}

export function isFieldkeyError<Code extends FieldkeyErrorCode>(
  error: unknown,
  ...codes: Code[]
): error is FieldkeyError<Code> {
  if (!(error instanceof FieldkeyError)) return false;
  return codes.length === 0 || codes.includes(error.code as Code);
}

import type { FieldkeyErrorCode } from './errors';

export interface ClientOptions {
  /** Such as `https://fieldkey.internal:3000`. */
  url: string;
  /** A function is called before each request, so it should cache what is costly to get. */
  token?: string | (() => string | Promise<string>);
  /** In place of `token`: a file that holds it, and is read again for each request. */
  tokenFile?: string;
  /** Seals and opens in this process, with leased keys. The token needs the scope `lease`. */
  local?: boolean;
  /** How many leased keys are kept, if the namespace has a lease time. Default 10,000. */
  maxLeasedKeys?: number;
  /** For one attempt, from connecting to the last byte. Default 20,000. */
  timeoutMs?: number;
  /**
   * For one request with all its retries. Default: none. A call with a deadline also fails at once
   * while the service is known to be down.
   */
  deadlineMs?: number;
  /** Further attempts after a failure that may pass; see `idempotent`. Default 3. */
  retries?: number;
  /** A longer `Retry-After` ends the call instead. Default 10,000. */
  maxRetryDelayMs?: number;
  /** Connections kept open. Default 64. */
  maxConnections?: number;
  /** PEM texts: the CA to trust, and this client's certificate and key. */
  tls?: {
    ca?: string | Uint8Array;
    cert?: string | Uint8Array;
    key?: string | Uint8Array;
    servername?: string;
  };
}

export interface CallOptions {
  /** Appears in the service's log and audit trail: up to 64 letters, digits, `.`, `_` or `-`. */
  requestId?: string;
  signal?: AbortSignal;
  /** Takes the place of the client's `deadlineMs`. */
  deadlineMs?: number;
  /**
   * Whether to try again after a failure that may have come too late to stop the operation.
   * Default: yes for a GET and for the cipher routes, except a strict shred of a subject.
   */
  idempotent?: boolean;
}

export type Encoding = 'utf8' | 'base64';

/** A number only for an imported key. */
export type CipherId = string | number;

export interface Attribution {
  actor?: string;
  reason?: string;
}

export interface EncryptInput {
  data: string;
  aad?: string;
  /** `base64` for an AAD that is not text. */
  aadEncoding?: Encoding;
  encoding?: Encoding;
  subject?: string;
  ttlSeconds?: number;
}

export interface Encrypted {
  cipherId: string;
  cipherText: string;
}

export interface DecryptInput extends Attribution {
  cipherId: CipherId;
  cipherText: string;
  aad?: string;
  aadEncoding?: Encoding;
  encoding?: Encoding;
}

/** Why one item of a batch failed. */
export interface ItemError {
  code: FieldkeyErrorCode;
  detail: string;
}

export type DecryptResult =
  { data: string; error?: undefined } | { data?: undefined; error: ItemError };

/** Whose key seals a value, and what the value is bound to. */
export interface SealTarget {
  subject: string;
  /** A short name, such as `contact`, that can be erased on its own. Default `default`. */
  category?: string;
  aad?: string;
  aadEncoding?: Encoding;
}

export interface SealInput extends SealTarget {
  data: string;
  encoding?: Encoding;
}

export interface OpenInput {
  sealed: string;
  aad?: string;
  aadEncoding?: Encoding;
  encoding?: Encoding;
}

export type OpenOptions = Attribution & CallOptions;

export type OpenResult = DecryptResult;

export interface OpenStreamInput extends Attribution {
  aad?: string;
  aadEncoding?: Encoding;
}

/** What documents and files are sealed with. In local mode, a seal's lease is attributed too. */
export interface Sealer {
  seal(inputs: readonly SealInput[], options?: OpenOptions): Promise<string[]>;
  open(inputs: readonly OpenInput[], options?: OpenOptions): Promise<OpenResult[]>;
}

export type ShredInput = Attribution & {
  /** Fails with `key_not_found`, destroying nothing, for an unknown id or a subject without keys. */
  strict?: boolean;
} & (
    | { cipherIds: CipherId[]; subject?: undefined; category?: undefined; close?: undefined }
    | {
        subject: string;
        /** Erases only the sealed values of this category. */
        category?: string;
        /** Refuses new values for the subject, until it is reopened. */
        close?: boolean;
        cipherIds?: undefined;
      }
  );

export interface ShredSubjectsOptions extends Attribution, CallOptions {
  category?: string;
  close?: boolean;
}

export type ShredResult =
  { shredded: number; error?: undefined } | { shredded?: undefined; error: ItemError };

/** A result for each subject, and the id under which `erasure undo` finds them all. */
export type ShredResults = ShredResult[] & { readonly requestId: string };

export interface HoldInput extends Attribution {
  subject: string;
  /** Holds only the sealed values of this category. */
  category?: string;
  reason: string;
}

export interface ReleaseHoldInput extends Attribution {
  id: string;
  reason: string;
}

export interface HoldFilter {
  subject?: string;
  cursor?: string;
  limit?: number;
}

export interface HoldPage {
  items: {
    id: string;
    category: string | null;
    reason: string;
    client: string;
    placedAt: string;
  }[];
  nextCursor: string | null;
}

export interface SubjectKeysInput {
  subject: string;
  cursor?: string;
  limit?: number;
}

export interface SubjectKeysPage {
  items: { cipherId: string; expiresAt: string | null }[];
  nextCursor: string | null;
}

export interface SubjectCheckInput {
  cipherId: CipherId;
  subject: string;
  /** A sealed value's key of another category is `other_subject` too. */
  category?: string;
}

/** A key without any subject is `other_subject`. */
export type SubjectCheckResult = 'ok' | 'other_subject' | 'key_destroyed' | 'key_not_found';

export interface AuditFilter {
  cipherId?: CipherId;
  subject?: string;
  client?: string;
  actor?: string;
  /** One operation, or several separated by commas. */
  operation?: string;
  from?: string;
  to?: string;
  cursor?: string;
  limit?: number;
}

export interface AuditEntry {
  time: string;
  client: string;
  actor: string | null;
  reason: string | null;
  operation: string;
  cipherId: string | null;
  target: string | null;
  outcome: string;
  requestId: string;
}

export interface AuditPage {
  items: AuditEntry[];
  nextCursor: string | null;
}

export interface ExposureInput {
  client: string;
  from?: string;
  to?: string;
  subjects?: readonly string[];
}

export interface Exposure {
  /** Different people whose values were read, or whose keys were leased. */
  subjects: number;
  values: number;
  /** How many of `values` are leases, each of which opens any number of values. */
  leases: number;
  /** Reads of values without a subject, which are not in `values`. */
  withoutSubject: number;
  /** The given subjects that were affected. */
  matches: string[];
  /** Reads before this time are unknown. */
  trailStartsAt: string | null;
}

export interface Identity {
  client: string;
  namespace: string;
  scopes: string[];
}

import { randomUUID } from 'node:crypto';
// eslint-disable-next-line @typescript-eslint/ban-ts-comment
/** @ts-ignore: stays in the declarations, so that callers without Node's types still compile. */
import type { Transform } from 'node:stream';
import { splitToFit } from './batches';
import { attributed, attribution, runAttributed, type Started } from './context';
import { FieldkeyError } from './errors';
import type { FieldPath } from './field-paths';
import {
  type JsonDocument,
  openFields,
  type OpenFieldsOptions,
  sealFields,
  type SealFieldsOptions,
} from './fields';
import { openStream, sealStream } from './files/streams';
import { invalid } from './inputs';
import { Leases } from './local/leases';
import { LocalSealer } from './local/local-sealer';
import { Transport } from './transport';
import type {
  Attribution,
  AuditFilter,
  AuditPage,
  CallOptions,
  ClientOptions,
  DecryptInput,
  DecryptResult,
  Encrypted,
  EncryptInput,
  Exposure,
  ExposureInput,
  HoldFilter,
  HoldInput,
  HoldPage,
  Identity,
  OpenInput,
  OpenOptions,
  OpenResult,
  OpenStreamInput,
  ReleaseHoldInput,
  SealInput,
  SealTarget,
  ShredInput,
  ShredResult,
  ShredResults,
  ShredSubjectsOptions,
  SubjectCheckInput,
  SubjectCheckResult,
  SubjectKeysInput,
  SubjectKeysPage,
} from './types';

const MAX_EXPOSURE_SUBJECTS = 10_000;
const SHRED_ROUTE = /^shred\b/;

/** The cipher routes of a fieldkey service. Make one and keep it: it reuses its connections. */
export class FieldkeyClient {
  readonly deadlineMs?: number;
  readonly #transport: Transport;
  readonly #leases?: Leases;
  readonly #local?: LocalSealer;

  constructor(options: ClientOptions) {
    const { local = false, maxLeasedKeys = 10_000 } = options;
    // The text 'false' from a variable must not switch it on, nor 'true' leave it off.
    if (typeof local !== 'boolean') throw new TypeError('local must be true or false');
    if (!Number.isInteger(maxLeasedKeys) || maxLeasedKeys < 0)
      throw new TypeError('maxLeasedKeys must be a whole number, 0 or more');
    this.#transport = new Transport(options);
    this.deadlineMs = options.deadlineMs;
    if (local) {
      this.#leases = new Leases(this.#transport, maxLeasedKeys);
      this.#local = new LocalSealer(this.#leases);
    }
  }

  encrypt(input: EncryptInput, call?: CallOptions): Promise<Encrypted> {
    return this.request('encrypt', input, call);
  }

  async decrypt(input: DecryptInput, call?: CallOptions): Promise<string> {
    return (await this.request<{ data: string }>('decrypt', attributed(input), call)).data;
  }

  /** Any number of values, answered in order. */
  encryptBatch(inputs: readonly EncryptInput[], call?: CallOptions): Promise<Encrypted[]> {
    return this.inBatches('encrypt/batch', inputs, (items) => ({ items }), call);
  }

  /** Any number of values, answered in order; each succeeds or fails on its own. */
  decryptBatch(inputs: readonly DecryptInput[], call?: CallOptions): Promise<DecryptResult[]> {
    return this.inBatches('decrypt/batch', inputs.map(attributed), (items) => ({ items }), call);
  }

  /** Seals any number of values under their subjects' keys, and gives one string for each. */
  async seal(inputs: readonly SealInput[], call?: CallOptions): Promise<string[]> {
    if (this.#local) return this.#local.seal(inputs, call);
    const results: { sealed: string }[] = await this.inBatches(
      'seal',
      inputs,
      (items) => ({ items }),
      call,
    );
    return results.map(({ sealed }) => sealed);
  }

  /** Any number of sealed values, answered in order; each succeeds or fails on its own. */
  open(inputs: readonly OpenInput[], options?: OpenOptions): Promise<OpenResult[]> {
    if (this.#local) return this.#local.open(inputs, options);
    const who = attribution(options);
    return this.inBatches('open', inputs, (items) => ({ items, ...who }), options);
  }

  /** Copies of the documents, with the values at these paths sealed. */
  sealFields<Document extends object>(
    documents: readonly Document[],
    paths: readonly FieldPath[],
    options: SealFieldsOptions<Document>,
    call?: CallOptions,
  ): Promise<JsonDocument[]>;
  sealFields<Document extends object>(
    document: Document,
    paths: readonly FieldPath[],
    options: SealFieldsOptions<Document>,
    call?: CallOptions,
  ): Promise<JsonDocument>;
  sealFields(
    given: object,
    paths: readonly FieldPath[],
    options: SealFieldsOptions<object>,
    call?: CallOptions,
  ): Promise<unknown> {
    return oneOrMany(given, (documents) => sealFields(this, documents, paths, options, call));
  }

  /** Copies of the documents, with the values at these paths opened. An erased value is null. */
  openFields<Opened = JsonDocument>(
    documents: readonly object[],
    paths: readonly FieldPath[],
    options?: OpenFieldsOptions<JsonDocument>,
    call?: CallOptions,
  ): Promise<Opened[]>;
  openFields<Opened = JsonDocument>(
    document: object,
    paths: readonly FieldPath[],
    options?: OpenFieldsOptions<JsonDocument>,
    call?: CallOptions,
  ): Promise<Opened>;
  openFields(
    given: object,
    paths: readonly FieldPath[],
    options: OpenFieldsOptions<JsonDocument> = {},
    call?: CallOptions,
  ): Promise<unknown> {
    return oneOrMany<JsonDocument>(given as JsonDocument, (documents) =>
      openFields(this, documents, paths, options, call),
    );
  }

  /** Encrypts a file of any size in this process. Only its random key is sealed. */
  sealStream(target: SealTarget, call?: CallOptions): Transform {
    return sealStream(this, target, call);
  }

  /** Gives only authentic bytes, but a file is known to be whole only when the stream has ended. */
  openStream(input: OpenStreamInput = {}, call?: CallOptions): Transform {
    return openStream(this, input, call);
  }

  /** Runs `work`. Every call inside it has this actor and reason, unless it gives its own. */
  withContext<Result>(context: Attribution, work: () => Result): Started<Result> {
    return runAttributed(context, work);
  }

  blindIndex(index: string, inputs: readonly string[], call?: CallOptions): Promise<string[]> {
    return this.inBatches('blind-index', inputs, (values) => ({ index, values }), call);
  }

  /** Returns how many keys were destroyed; a retry does not count those of a lost answer. */
  async shred(input: ShredInput, call?: CallOptions): Promise<number> {
    const bodies = input.cipherIds
      ? [...splitToFit(input.cipherIds)].map((cipherIds) => ({ ...input, cipherIds }))
      : [input];
    if (input.strict && bodies.length !== 1)
      throw new FieldkeyError(
        'invalid_request',
        'A strict shred is all or nothing, so it takes 1 to 1,000 ids',
        { field: 'cipherIds' },
      );
    let total = 0;
    for (const body of bodies)
      total += (await this.request<{ shredded: number }>('shred', attributed(body), call)).shredded;
    return total;
  }

  /** Any number of subjects. All requests share one id, so that one undo reverses them. */
  async shredSubjects(
    subjects: readonly string[],
    options: ShredSubjectsOptions = {},
  ): Promise<ShredResults> {
    // Taken letter by letter, `'17'` would erase the subjects 1 and 7.
    if (typeof subjects === 'string') throw invalid('subjects', 'must be an array');
    // All else goes to the service, which refuses a misspelt `category` where we would erase it all.
    const { requestId = randomUUID(), signal, deadlineMs, idempotent, ...fields } = options;
    const results: ShredResult[] = await this.inBatches(
      'shred/batch',
      subjects,
      (batch) => attributed({ ...fields, subjects: batch }),
      { requestId, signal, deadlineMs, idempotent },
    );
    return Object.defineProperty(results, 'requestId', { value: requestId }) as ShredResults;
  }

  /** Lets a closed subject have values again. False if it was not closed. */
  async reopenSubject(
    input: { subject: string } & Attribution,
    call?: CallOptions,
  ): Promise<boolean> {
    return (await this.request<{ reopened: boolean }>('subjects/reopen', attributed(input), call))
      .reopened;
  }

  /** Keeps a subject's keys from every shred and expiry, until the hold is released. */
  placeHold(input: HoldInput, call?: CallOptions): Promise<{ id: string }> {
    return this.request('holds', attributed(input), call);
  }

  async releaseHold(input: ReleaseHoldInput, call?: CallOptions): Promise<void> {
    await this.request('holds/release', attributed(input), call);
  }

  /** A page of the holds that stand. */
  holds(filter: HoldFilter = {}, call?: CallOptions): Promise<HoldPage> {
    return this.request('holds/search', filter, call);
  }

  /** A page of the live keys that a shred of this subject would destroy. */
  subjectKeys(input: SubjectKeysInput, call?: CallOptions): Promise<SubjectKeysPage> {
    return this.request('subjects/keys', input, call);
  }

  /** Whether each key belongs to the subject that is given with it, answered in order. */
  checkSubjects(
    inputs: readonly SubjectCheckInput[],
    call?: CallOptions,
  ): Promise<SubjectCheckResult[]> {
    return this.inBatches('subjects/check', inputs, (items) => ({ items }), call);
  }

  audit(filter: AuditFilter = {}, call?: CallOptions): Promise<AuditPage> {
    // A subject or an actor names a person, and URLs end up in the logs of proxies.
    if (filter.subject !== undefined || filter.actor !== undefined)
      return this.request(
        'audit/search',
        { ...filter, cipherId: filter.cipherId?.toString() },
        call,
      );
    const query = new URLSearchParams();
    for (const [name, value] of Object.entries(filter))
      if (value !== undefined) query.set(name, String(value));
    return this.request(`audit?${query.toString()}`, undefined, call);
  }

  /** How many people's values a client read, and which of any number of given subjects. */
  async exposure(input: ExposureInput, call?: CallOptions): Promise<Exposure> {
    if (typeof input.subjects === 'string') throw invalid('subjects', 'must be an array');
    const [first, ...others] = splitToFit(input.subjects ?? [], MAX_EXPOSURE_SUBJECTS);
    const ask = (subjects?: string[]) =>
      this.request<Exposure>('audit/exposure', { ...input, subjects }, call);
    let report = await ask(first);
    for (const subjects of others) {
      const next = await ask(subjects);
      report = { ...next, matches: report.matches.concat(next.matches) };
    }
    return report;
  }

  whoami(call?: CallOptions): Promise<Identity> {
    return this.request('whoami', undefined, call);
  }

  close(): void {
    this.#leases?.drop();
    this.#transport.close();
  }

  /** Calls a route that has no method here: a GET without a body, otherwise a POST. */
  request<Result>(path: string, body?: object, call?: CallOptions): Promise<Result> {
    const route = path.replace(/^\//, '');
    const send = () => this.#transport.call<Result>(route, body, call);
    return this.#leases && body && SHRED_ROUTE.test(route)
      ? this.#leases.during(body, send)
      : send();
  }

  private async inBatches<Input, Result>(
    path: string,
    inputs: readonly Input[],
    bodyOf: (batch: Input[]) => object,
    call?: CallOptions,
  ): Promise<Result[]> {
    const all: Result[] = [];
    for (const batch of splitToFit(inputs))
      all.push(...(await this.request<{ results: Result[] }>(path, bodyOf(batch), call)).results);
    return all;
  }
}

async function oneOrMany<Document>(
  given: Document | Document[],
  work: (documents: Document[]) => Promise<unknown[]>,
): Promise<unknown> {
  return Array.isArray(given) ? work(given) : (await work([given]))[0];
}

import { randomUUID } from 'node:crypto';
import { attributed, attribution, runAttributed, type Started } from './context';
import { FieldkeyError } from './errors';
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
  Identity,
  OpenInput,
  OpenOptions,
  OpenResult,
  SealInput,
  ShredInput,
  ShredResult,
  ShredResults,
  ShredSubjectsOptions,
  SubjectCheckInput,
  SubjectCheckResult,
  SubjectKeysInput,
  SubjectKeysPage,
} from './types';

/** The cipher routes of a fieldkey service. Make one and keep it: it reuses its connections. */
export class FieldkeyClient {
  readonly deadlineMs?: number;
  readonly #transport: Transport;

  constructor(options: ClientOptions) {
    this.#transport = new Transport(options);
    this.deadlineMs = options.deadlineMs;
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
    const who = attribution(options);
    return this.inBatches('open', inputs, (items) => ({ items, ...who }), options);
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
    const { close, requestId = randomUUID() } = options;
    const who = attribution(options);
    const results: ShredResult[] = await this.inBatches(
      'shred/batch',
      subjects,
      (batch) => ({ subjects: batch, close, ...who }),
      { ...options, requestId },
    );
    return Object.defineProperty(results, 'requestId', { value: requestId }) as ShredResults;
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

  whoami(call?: CallOptions): Promise<Identity> {
    return this.request('whoami', undefined, call);
  }

  close(): void {
    this.#transport.close();
  }

  /** Calls a route that has no method here: a GET without a body, otherwise a POST. */
  request<Result>(path: string, body?: object, call?: CallOptions): Promise<Result> {
    return this.#transport.call(path.replace(/^\//, ''), body, call);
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

const MAX_ITEMS = 1000;
/** Half the service's 8 MiB, which leaves room for Base64 on the way back. */
const MAX_BYTES = 4 * 1024 * 1024;

/** Cuts a list into batches that each fit into one request, keeping the order. */
function* splitToFit<Item>(items: readonly Item[]): Generator<Item[]> {
  let batch: Item[] = [];
  let bytes = 0;
  for (const item of items) {
    const size = Buffer.byteLength(JSON.stringify(item ?? null)) + 1;
    if (batch.length === MAX_ITEMS || (batch.length > 0 && bytes + size > MAX_BYTES)) {
      yield batch;
      [batch, bytes] = [[], 0];
    }
    batch.push(item);
    bytes += size;
  }
  if (batch.length > 0) yield batch;
}

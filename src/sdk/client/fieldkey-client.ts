import { FieldkeyError } from './errors';
import { Transport } from './transport';
import type {
  AuditFilter,
  AuditPage,
  CallOptions,
  ClientOptions,
  DecryptInput,
  DecryptResult,
  Encrypted,
  EncryptInput,
  Identity,
  ShredInput,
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
    return (await this.request<{ data: string }>('decrypt', input, call)).data;
  }

  /** Any number of values, answered in order. */
  encryptBatch(inputs: readonly EncryptInput[], call?: CallOptions): Promise<Encrypted[]> {
    return this.inBatches('encrypt/batch', inputs, (items) => ({ items }), call);
  }

  /** Any number of values, answered in order; each succeeds or fails on its own. */
  decryptBatch(inputs: readonly DecryptInput[], call?: CallOptions): Promise<DecryptResult[]> {
    return this.inBatches('decrypt/batch', inputs, (items) => ({ items }), call);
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
      total += (await this.request<{ shredded: number }>('shred', body, call)).shredded;
    return total;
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

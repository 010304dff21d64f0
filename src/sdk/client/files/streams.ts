import { randomBytes } from 'node:crypto';
import { Transform, type TransformCallback } from 'node:stream';
import { attribution } from '../context';
import { FieldkeyError } from '../errors';
import { readAad, refuseUnknownFields } from '../inputs';
import type { CallOptions, OpenOptions, OpenStreamInput, Sealer, SealTarget } from '../types';
import {
  CHUNK_BYTES,
  ChunkCipher,
  PREAMBLE_BYTES,
  SALT_BYTES,
  TAG_BYTES,
} from './chunked-encryption';
import {
  beginsLikeHeader,
  FILE_KEY_BYTES,
  fileKeyAad,
  HEADER_BYTES,
  parseHeader,
  writeHeader,
} from './header';

export function sealStream(sealer: Sealer, target: SealTarget, call: CallOptions = {}): Transform {
  refuseUnknownFields(target, ['subject', 'category', 'aad', 'aadEncoding']);
  const input = { subject: target.subject, category: target.category, ...bindingOf(target) };
  // A stream's callbacks run in the context of whoever writes to it.
  const options = { ...call, ...attribution() };
  return new ChunkStream(0, CHUNK_BYTES, call.signal, async () => {
    const fileKey = randomBytes(FILE_KEY_BYTES);
    const [sealedKey] = await sealer.seal(
      [{ ...input, data: fileKey.toString('base64') }],
      options,
    );
    const header = writeHeader(sealedKey as string);
    if (!parseHeader(header))
      throw new FieldkeyError('bad_response', 'The answer is not a sealed file key');
    const cipher = new ChunkCipher(fileKey, randomBytes(SALT_BYTES), header);
    return {
      lead: Buffer.concat([header, cipher.preamble]),
      convert: (chunk) => cipher.encrypt(chunk),
    };
  });
}

export function openStream(
  sealer: Sealer,
  input: OpenStreamInput,
  call: CallOptions = {},
): Transform {
  refuseUnknownFields(input, ['aad', 'aadEncoding', 'actor', 'reason']);
  const binding = bindingOf(input);
  const options: OpenOptions = { ...call, ...attribution(input) };
  const headBytes = HEADER_BYTES + PREAMBLE_BYTES;
  return new ChunkStream(headBytes, CHUNK_BYTES + TAG_BYTES, call.signal, async (head) => {
    if (!beginsLikeHeader(head))
      throw new FieldkeyError('invalid_request', 'This is not a file from sealStream');
    const header = head.subarray(0, HEADER_BYTES);
    const sealed = (head.length === headBytes && parseHeader(header)) || damaged();
    const [{ data = '', error } = {}] = await sealer.open([{ sealed, ...binding }], options);
    if (error) throw new FieldkeyError(error.code, error.detail);
    const fileKey = Buffer.from(data, 'base64');
    const cipher =
      ChunkCipher.forReading(fileKey, head.subarray(HEADER_BYTES), header) ?? damaged();
    return { convert: (chunk) => [cipher.decrypt(chunk) ?? damaged()] };
  });
}

function bindingOf(input: OpenStreamInput) {
  const aad = fileKeyAad(readAad(input)).toString('base64');
  return { aad, aadEncoding: 'base64', encoding: 'base64' } as const;
}

function damaged(): never {
  throw new FieldkeyError('decryption_failed', 'The file was cut short or altered');
}

type Convert = (chunk: Buffer) => Buffer[];

/**
 * Hands the first `headBytes` to `begin`, and the rest to the function that it gives, in chunks of
 * `chunkBytes`. The last chunk is always shorter, and may be empty.
 */
class ChunkStream extends Transform {
  readonly #pending: Buffer;
  #filled = 0;
  #convert?: Convert;

  constructor(
    private readonly headBytes: number,
    chunkBytes: number,
    signal: AbortSignal | undefined,
    private readonly begin: (head: Buffer) => Promise<{ lead?: Buffer; convert: Convert }>,
  ) {
    super({ signal });
    this.#pending = Buffer.alloc(chunkBytes);
  }

  override _transform(data: Buffer, _encoding: string, done: TransformCallback): void {
    const rest = this.#convert ? data : this.fill(data, this.headBytes);
    if (!this.#convert && this.#filled < this.headBytes) done();
    else this.step((convert) => this.convertWholeChunks(rest, convert), done);
  }

  override _flush(done: TransformCallback): void {
    this.step((convert) => convert(this.takePending()), done);
  }

  private step(work: (convert: Convert) => Buffer[], done: TransformCallback): void {
    if (!this.#convert) {
      this.begin(this.takePending())
        .then(({ lead, convert }) => {
          this.#convert = convert;
          if (lead) this.push(lead);
          this.step(work, done);
        }, done)
        .catch((error: Error) => this.destroy(error));
      return;
    }
    let pieces;
    try {
      pieces = work(this.#convert);
    } catch (error) {
      return done(error as Error);
    }
    // One piece for each write: a tag on its own would cost the reader a system call.
    const output = pieces.length === 1 ? (pieces[0] as Buffer) : Buffer.concat(pieces);
    done(null, output.length > 0 ? output : undefined);
  }

  private convertWholeChunks(data: Buffer, convert: Convert): Buffer[] {
    const size = this.#pending.length;
    const pieces: Buffer[] = [];
    while (data.length > 0) {
      if (this.#filled === 0 && data.length >= size) {
        pieces.push(...convert(data.subarray(0, size)));
        data = data.subarray(size);
      } else {
        data = this.fill(data, size);
        if (this.#filled === size) pieces.push(...convert(this.takePending()));
      }
    }
    return pieces;
  }

  /** Copies, since the writer may reuse its buffer. Gives what is left of `data`. */
  private fill(data: Buffer, size: number): Buffer {
    const taken = data.copy(this.#pending, this.#filled, 0, size - this.#filled);
    this.#filled += taken;
    return data.subarray(taken);
  }

  private takePending(): Buffer {
    const bytes = this.#pending.subarray(0, this.#filled);
    this.#filled = 0;
    return bytes;
  }
}

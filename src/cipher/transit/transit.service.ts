import { Injectable } from '@nestjs/common';
import { randomBytes } from 'node:crypto';
import { invalid, Problem } from '../../common/base/errors';
import { LIMITS } from '../../common/base/limits';
import type { EncryptRequest } from '../cipher.dto';
import { CipherService } from '../cipher.service';
import { assertBatchCanReturn } from '../payload';
import { aadOf, type Binding, readBinding, subjectOf } from './binding';
import { type Call, type Item, withGoodItems } from './call';
import { formatCiphertext } from './ciphertext';
import { isUnset, optionalNumber, requiredBytes } from './fields';
import { type ParsedCiphertext, Decrypter } from './decrypter';
import { REWRAP } from './key-usage';

const DATA_KEY_BITS = [128, 256, 512];

interface Plain {
  /** In Base64. */
  data: string;
  binding: Binding;
  subject: string;
}

interface Sealed {
  ciphertext: string;
  key_version: number;
}

/** Vault's operations in terms of the cipher service, which does all checking and recording. */
@Injectable()
export class TransitService {
  constructor(
    private readonly cipher: CipherService,
    private readonly decrypter: Decrypter,
  ) {}

  encrypt(call: Call): Promise<Item<Sealed>[]> {
    assertMayEncrypt(call);
    const items = call.items((fields): Plain => {
      const data = requiredBytes(fields, 'plaintext', LIMITS.valueBytes).toString('base64');
      const binding = readBinding(call.name, fields);
      return { data, binding, subject: subjectIn(call, binding) };
    });
    return withGoodItems(items, (values) => {
      // As in Vault. A context that was lost by accident would put its value out of erasure's reach.
      if (new Set(values.map(({ binding }) => binding.context.length > 0)).size > 1)
        throw invalid('context', 'must be set in every item of a batch or in none');
      return this.seal(call, values);
    });
  }

  async decrypt(call: Call): Promise<Item<{ plaintext: string }>[]> {
    const items = call.items((fields) => this.decrypter.read(call, fields));
    const opened = await withGoodItems(items, (values) => this.decrypter.open(call, values));
    return opened.map((item) => (item instanceof Problem ? item : { plaintext: item.data }));
  }

  async rewrap(call: Call): Promise<Item<Sealed>[]> {
    assertMayEncrypt(call);
    const items = call.items((fields) => {
      const value = this.decrypter.read(call, fields);
      return { ...value, subject: subjectIn(call, value.binding) };
    });
    const opened = await withGoodItems(items, (values) =>
      this.decrypter.open(call, values, REWRAP),
    );
    return withGoodItems(opened, (values) => this.sealAgain(call, values));
  }

  async dataKey(call: Call): Promise<Sealed & { plaintext: string }> {
    assertMayEncrypt(call);
    const bits = optionalNumber(call.fields, 'bits') ?? 256;
    if (!DATA_KEY_BITS.includes(bits))
      throw invalid('bits', `must be one of ${DATA_KEY_BITS.join(', ')}`);
    const binding = readBinding(call.name, call.fields);
    const data = randomBytes(bits / 8).toString('base64');
    const [sealed] = await this.seal(call, [{ data, binding, subject: subjectIn(call, binding) }]);
    return { ...(sealed as Sealed), plaintext: data };
  }

  private async seal({ origin, latestVersion }: Call, values: Plain[]): Promise<Sealed[]> {
    const requests = values.map(encryptRequestOf);
    assertBatchCanReturn(requests);
    const results = await this.cipher.encrypt(origin, requests);
    return results.map((result) => ({
      ciphertext: formatCiphertext(result, latestVersion),
      key_version: latestVersion,
    }));
  }

  /** A shred between the two steps misses the new key, so its ciphertext must not leave. */
  private async sealAgain(
    call: Call,
    values: (ParsedCiphertext & Plain)[],
  ): Promise<Item<Sealed>[]> {
    const sealed = await this.seal(call, values);
    const erasures = await this.decrypter.erasedSince(call, values);
    return sealed.map((result, at) => erasures[at] ?? result);
  }
}

/** Vault ignores a context beside a batch. Here a shred by it would then miss the value. */
function subjectIn({ fields }: Call, binding: Binding): string {
  if (binding.context.length === 0 && !isUnset(fields.context))
    throw invalid('context', 'must be in each item, not beside batch_input');
  return subjectOf(binding);
}

function assertMayEncrypt({ description }: Call): void {
  if (description?.convergence === 'expected')
    throw new Problem(
      'invalid_request',
      'This key was convergent in Vault, but here equal values get different ciphertexts, so lookups by ciphertext would miss. Search by a blind index, from hmac/NAME or /blind-index, and then run "fieldkey import transit-key" again with --accept-non-convergent',
    );
}

function encryptRequestOf({ data, binding, subject }: Plain): EncryptRequest {
  const aad = aadOf(binding).toString('base64');
  return { data, encoding: 'base64', aad, aadEncoding: 'base64', subject };
}

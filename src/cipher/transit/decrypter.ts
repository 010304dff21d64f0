import { Injectable } from '@nestjs/common';
import { type ErrorCode, Problem } from '../../common/base/errors';
import { formatCipherId, NO_CIPHER_ID, parseCipherId } from '../../crypto/cipher-id';
import { vaultInputs } from '../../crypto/vault-value';
import type { DecryptRequest } from '../cipher.dto';
import { CipherService } from '../cipher.service';
import { KeyStore } from '../keys/key-store';
import { aadOf, type Binding, readBinding } from './binding';
import type { Call, Item } from './call';
import { type Ciphertext, parseCiphertext } from './ciphertext';
import { type Fields, requiredText } from './fields';
import { ImportedKeys } from './imported-keys';

export interface ParsedCiphertext {
  madeBy: Ciphertext['madeBy'];
  binding: Binding;
  request: DecryptRequest;
}

// The native details speak of ids and AADs, which these callers never see.
const DETAILS: Record<ParsedCiphertext['madeBy'], Partial<Record<ErrorCode, string>>> = {
  fieldkey: {
    key_not_found: "This token's namespace has no key for the ciphertext",
    decryption_failed:
      'cipher: message authentication failed; the name, context and associated_data must be those it was encrypted with',
  },
  vault: {
    key_not_found:
      'The ciphertext is not from fieldkey, and its version of this key was not imported; run "fieldkey import transit-key"',
    key_destroyed: 'The imported key was destroyed',
    decryption_failed:
      'cipher: message authentication failed; check context and associated_data, and that the import had the export of encryption-key, with --description or --derived',
  },
};

/** Decrypts fieldkey's ciphertexts and Vault's own alike. */
@Injectable()
export class Decrypter {
  constructor(
    private readonly cipher: CipherService,
    private readonly keys: KeyStore,
    private readonly imported: ImportedKeys,
  ) {}

  read({ origin, name }: Call, fields: Fields): ParsedCiphertext {
    const ciphertext = parseCiphertext(requiredText(fields, 'ciphertext'));
    const binding = readBinding(name, fields);
    const [cipherId, aad] =
      ciphertext.madeBy === 'fieldkey'
        ? [ciphertext.cipherId, aadOf(binding)]
        : [
            formatCipherId(this.imported.idOf(origin.namespace, name, ciphertext.version)),
            vaultInputs(ciphertext.nonce, binding.context, binding.associatedData),
          ];
    const request: DecryptRequest = {
      cipherId,
      cipherText: ciphertext.sealed.toString('base64'),
      encoding: 'base64',
      aad: aad.toString('base64'),
      aadEncoding: 'base64',
    };
    return { madeBy: ciphertext.madeBy, binding, request };
  }

  async open<Value extends ParsedCiphertext>(
    { origin }: Call,
    values: Value[],
    reason?: string,
  ): Promise<Item<Value & { data: string }>[]> {
    const requests = values.map(({ request }) => ({ ...request, reason }));
    const results = await this.cipher.decrypt(origin, requests);
    return values.map((value, at) => {
      const result = results[at] as Item<string>;
      return result instanceof Problem ? reworded(result, value) : { ...value, data: result };
    });
  }

  /** For each value that opened a moment ago, a refusal if its key is gone now. */
  async erasedSince(
    { origin }: Call,
    values: ParsedCiphertext[],
  ): Promise<(Problem | undefined)[]> {
    const ids = values.map(
      ({ request }) => parseCipherId(String(request.cipherId), origin.namespace) ?? NO_CIPHER_ID,
    );
    return (await this.keys.find(ids)).map((found) =>
      found?.key ? undefined : new Problem('key_destroyed', 'The key was shredded'),
    );
  }
}

function reworded(problem: Problem, { madeBy }: ParsedCiphertext): Problem {
  const detail = DETAILS[madeBy][problem.code];
  if (!detail) return problem;
  return Object.assign(new Problem(problem.code, detail), { recorded: problem.recorded });
}

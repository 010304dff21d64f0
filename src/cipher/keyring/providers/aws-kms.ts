import { createRequire } from 'node:module';
import { errorCodeOf, OperatorError } from '../../../common/base/errors';
import type { Settings } from '../../../common/config/settings';
import { attributesOf, badUrl, resolvePeer, serverAddress, splitQuery } from './key-url';
import { CALL_TIMEOUT_MS, Outage } from './outage';
import { type Envelope, OutsideKey } from './outside';

interface Answer {
  KeyId?: string;
  CiphertextBlob?: Uint8Array;
  Plaintext?: Uint8Array;
}
type Call = (input: object, options: { abortSignal: AbortSignal }) => Promise<Answer>;
interface Sdk {
  KMS: new (config: object) => { encrypt: Call; decrypt: Call; destroy(): void };
}

const KEY_ID = /^(?:arn:[\w-]+:kms:([\w-]+):\d+:)?[\w/-]+$/;
const OTHER_KEY = /^(IncorrectKey|InvalidCiphertext)/;
const TRANSIENT = /^(Throttling|KeyUnavailable|DependencyTimeout|KMSInternal|Abort|Timeout)/;
const CURES: [RegExp, string][] = [
  [/^AccessDenied/, 'permission denied; allow kms:Encrypt and kms:Decrypt on the key'],
  [/^(NotFound|InvalidArn)/, 'there is no such key; check its id, account and region'],
  [/^(Disabled|KMSInvalidState)/, 'the key is disabled or awaits deletion; enable it'],
  [/^InvalidKeyUsage/, 'use a symmetric encryption key'],
  [/Credentials|Token|Signature|Client/, 'the AWS credentials are missing, wrong or expired'],
];

/** awskms:KEY?region=…&endpoint=…, where KEY is an ARN, a key id or alias/NAME. */
export class AwsKmsKey extends OutsideKey {
  protected readonly scheme = 'awskms:';
  private readonly keyId: string;
  private readonly config: { region: string; endpoint?: string };

  constructor(url: string, settings: Settings) {
    super(url);
    const [keyId, query] = splitQuery(url.replace(/^awskms:\/*/i, ''));
    const options = attributesOf(query, '&', ['region', 'endpoint']);
    const found = KEY_ID.exec(keyId);
    const region = options.get('region')?.toString() ?? found?.[1];
    if (!found || !region) throw badUrl('write awskms:ARN, or awskms:KEY-ID?region=REGION');
    const endpoint = options.get('endpoint')?.toString();
    this.keyId = keyId;
    this.config = { region, endpoint: endpoint && serverAddress(endpoint, settings).href };
  }

  protected async encrypt(Plaintext: Buffer, context: Buffer): Promise<Envelope> {
    const answer = await this.call('encrypt', { Plaintext }, context);
    // The answer has the key's ARN, even where the URL gives an alias.
    const name = `${this.scheme}${answer?.KeyId ?? this.keyId}`;
    return { name, version: 0, ciphertext: Buffer.from(answer?.CiphertextBlob ?? []) };
  }

  protected async decrypt(CiphertextBlob: Buffer, context: Buffer): Promise<Buffer | undefined> {
    const answer = await this.call('decrypt', { CiphertextBlob }, context);
    return answer?.Plaintext && Buffer.from(answer.Plaintext);
  }

  private async call(operation: 'encrypt' | 'decrypt', input: object, context: Buffer) {
    const { KMS } = createRequire(__filename)(resolvePeer('@aws-sdk/client-kms')) as Sdk;
    // Calls are rare, so each has a client of its own, and with it fresh credentials.
    const client = new KMS({ ...this.config, maxAttempts: 1 });
    try {
      return await client[operation](
        { ...input, KeyId: this.keyId, EncryptionContext: { fieldkey: context.toString('hex') } },
        { abortSignal: AbortSignal.timeout(CALL_TIMEOUT_MS) },
      );
    } catch (error) {
      if (OTHER_KEY.test((error as Error).name)) return undefined;
      throw this.explain(error as Error);
    } finally {
      client.destroy();
    }
  }

  private explain(error: Error & { $metadata?: { httpStatusCode?: number } }): OperatorError {
    const [status = 0, code] = [error.$metadata?.httpStatusCode, errorCodeOf(error)];
    if (/^E[A-Z_]+$/.test(code) && !/CERT|TLS|SSL/.test(code)) return new Outage(this.label, code);
    if (TRANSIENT.test(error.name)) return new Outage(this.label, error.name);
    if (status >= 500 || status === 429) return new Outage(this.label, `HTTP ${status}`);
    const cure = CURES.find(([names]) => names.test(error.name))?.[1];
    return new OperatorError(
      `AWS KMS refused the root key ${this.label} (${error.name === 'Error' ? code : error.name}): ${cure ?? 'check the URL and the certificate of its endpoint'}`,
    );
  }
}

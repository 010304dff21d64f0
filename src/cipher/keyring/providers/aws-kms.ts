import { createRequire } from 'node:module';
import type { Settings } from '../../../common/config/settings';
import { explainCredentialsError, explainKmsError } from './aws-refusals';
import { attributesOf, badUrl, resolvePeer, serverAddress, splitQuery } from './key-url';
import { CALL_TIMEOUT_MS } from './outage';
import { type Envelope, OutsideKey } from './outside';

interface Answer {
  KeyId?: string;
  CiphertextBlob?: Uint8Array;
  Plaintext?: Uint8Array;
}
type Call = (input: object) => Promise<Answer>;
interface Client {
  config: {
    credentials(): Promise<unknown>;
    requestHandler: { handle(request: object, options?: object): Promise<unknown> };
  };
  encrypt: Call;
  decrypt: Call;
  destroy(): void;
}
interface Sdk {
  KMS: new (config: object) => Client;
}

const KEY_ID = /^(?:arn:[\w-]+:kms:([\w-]+):\d+:)?[\w/-]+$/;
const OTHER_KEY = /^(IncorrectKey|InvalidCiphertext)/;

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

  protected async decrypt({ ciphertext }: Envelope, context: Buffer): Promise<Buffer | undefined> {
    const answer = await this.call('decrypt', { CiphertextBlob: ciphertext }, context);
    return answer?.Plaintext && Buffer.from(answer.Plaintext);
  }

  private async call(operation: 'encrypt' | 'decrypt', input: object, context: Buffer) {
    const { KMS } = createRequire(__filename)(resolvePeer('@aws-sdk/client-kms')) as Sdk;
    // Calls are rare, so each has a client of its own, and with it fresh credentials.
    const client = new KMS({ ...this.config, maxAttempts: 1 });
    const deadline = limitTime(client);
    let explain = explainCredentialsError;
    try {
      // The client keeps them. Asked for first, their failure is not taken for one of KMS.
      await Promise.race([client.config.credentials(), deadline.passed]);
      explain = explainKmsError;
      const EncryptionContext = { fieldkey: context.toString('hex') };
      const answer = client[operation]({ ...input, KeyId: this.keyId, EncryptionContext });
      return await Promise.race([answer, deadline.passed]);
    } catch (error) {
      if (OTHER_KEY.test((error as Error).name)) return undefined;
      throw explain(this.label, error as Error);
    } finally {
      deadline.end();
      client.destroy();
    }
  }
}

/** The SDK calls STS through the same handler, but would give it no signal, and leave it waiting. */
function limitTime({ config: { requestHandler } }: Client) {
  const abort = new AbortController();
  const handle = requestHandler.handle.bind(requestHandler);
  requestHandler.handle = (request, options) =>
    handle(request, { ...options, abortSignal: abort.signal });
  let timer: NodeJS.Timeout;
  const passed = new Promise<never>((_resolve, reject) => {
    const timeout = Object.assign(new Error('No answer'), { name: 'AbortError' });
    timer = setTimeout(reject, CALL_TIMEOUT_MS, timeout);
  });
  return {
    passed,
    end() {
      clearTimeout(timer);
      abort.abort();
    },
  };
}

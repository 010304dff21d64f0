import { once } from 'node:events';
import { type IncomingMessage, request as plainRequest } from 'node:http';
import { request as tlsRequest } from 'node:https';
import { text } from 'node:stream/consumers';
import { errorCodeOf, OperatorError } from '../../../common/base/errors';
import type { Settings } from '../../../common/config/settings';
import { readSecretFile, readSettingFile } from '../../../common/files/setting-file';
import type { TokenLease } from '../root-key';
import { attributesOf, badUrl, serverAddress, splitQuery } from './key-url';
import { CALL_TIMEOUT_MS, Outage } from './outage';
import { type Envelope, OutsideKey } from './outside';
import { causeOfStatus, causeOfTlsFault, OTHER_KEY, PASSING } from './vault-refusals';

type Fields = Record<string, unknown>;

interface Answer {
  status: number;
  body: string;
  /** Of a success. */
  data?: Fields;
  auth?: Fields;
}

/** A derived key needs one, and other keys ignore it. */
const DERIVATION_CONTEXT = Buffer.from('fieldkey').toString('base64');
const USE_PERIODIC = 'unless an agent replaces it, give a periodic one, made with -period';

/** vault+https://HOST/v1/MOUNT/keys/NAME: the transit engine of Vault, OpenBao or fieldkey. */
export class VaultKey extends OutsideKey {
  protected readonly scheme = 'vault+';
  private readonly address: URL;
  private readonly options: Map<string, Buffer>;

  constructor(
    url: string,
    private readonly settings: Settings,
  ) {
    super(url);
    const [address, query] = splitQuery(url.slice(this.scheme.length));
    this.address = serverAddress(address, settings);
    this.options = attributesOf(query, '&', ['token-file', 'ca-file']);
    if (!/\/v1\/.+\/keys\/[\w.-]+$/.test(this.address.pathname))
      throw badUrl('write vault+https://HOST:PORT/v1/MOUNT/keys/NAME');
  }

  async renewToken(): Promise<TokenLease | undefined> {
    // A proxy looks after the token that it adds.
    if (!this.token()) return undefined;
    const ask = (action: string, body?: object) =>
      this.send(new URL(this.address.href.replace(/\/v1\/.*/, `/v1/auth/token/${action}`)), body);
    const found = await ask('lookup-self');
    const { data } = found;
    if (data && !data.expire_time) return undefined;
    // A policy may allow the renewal alone.
    const renewed = data?.renewable === false ? undefined : (await ask('renew-self', {})).auth;
    if (!data && !renewed) {
      // Whether the token itself is bad is for the probe to say.
      const advice = `the root key's token cannot be renewed (HTTP ${found.status}); check that it is valid, and has Vault's default policy`;
      return { secondsLeft: 0, lifetimeSeconds: 0, advice };
    }
    const secondsLeft = Number(renewed?.lease_duration ?? data?.ttl) || 0;
    const lease = { secondsLeft, lifetimeSeconds: Number(data?.creation_ttl) || secondsLeft };
    if (!renewed)
      return { ...lease, advice: `the root key's token cannot be renewed; ${USE_PERIODIC}` };
    if (!data || (data.period && !data.explicit_max_ttl)) return lease;
    return {
      ...lease,
      advice: `the root key's token ends at its maximum lifetime; ${USE_PERIODIC}`,
    };
  }

  protected async encrypt(plain: Buffer, context: Buffer, version?: number): Promise<Envelope> {
    const fields = { plaintext: plain.toString('base64'), key_version: version };
    const ciphertext = String((await this.call('encrypt', fields, context))?.ciphertext);
    const used = /^vault:v(\d{1,9}):/.exec(ciphertext)?.[1];
    if (!used) throw this.refusal('it did not encrypt; use a key of the type aes256-gcm96');
    const name = this.scheme + this.address.href;
    return { name, version: Number(used), ciphertext: Buffer.from(ciphertext) };
  }

  protected async decrypt({ ciphertext }: Envelope, context: Buffer): Promise<Buffer | undefined> {
    const data = await this.call('decrypt', { ciphertext: ciphertext.toString() }, context);
    return data && Buffer.from(data.plaintext as string, 'base64');
  }

  /** Undefined if another key made the ciphertext. */
  private async call(
    operation: string,
    fields: object,
    context: Buffer,
  ): Promise<Fields | undefined> {
    const url = new URL(this.address.href.replace(/keys(?=\/[^/]+$)/, operation));
    const binding = { context: DERIVATION_CONTEXT, associated_data: context.toString('base64') };
    const { status, body, data } = await this.send(url, { ...fields, ...binding });
    if (typeof data?.[operation === 'encrypt' ? 'ciphertext' : 'plaintext'] === 'string')
      return data;
    if (status === 400 && OTHER_KEY.test(body)) return undefined;
    throw this.refusal(causeOfStatus(status, body, url.pathname, this.token() !== undefined));
  }

  // Follows no redirect, which would hand the token to a server that nobody named.
  private async send(url: URL, body?: object): Promise<Answer> {
    const [caFile, token] = [this.options.get('ca-file')?.toString(), this.token()];
    const request = (url.protocol === 'https:' ? tlsRequest : plainRequest)(url, {
      method: body ? 'POST' : 'GET',
      headers: {
        'content-type': 'application/json',
        'x-vault-request': 'true',
        ...(token && { 'x-vault-token': token }),
      },
      ca: caFile && readSettingFile(caFile, "the ca-file of the root key's URL"),
      signal: AbortSignal.timeout(CALL_TIMEOUT_MS),
      agent: false,
    });
    let answer: Answer;
    try {
      request.on('error', () => undefined).end(JSON.stringify(body));
      const [response] = (await once(request, 'response')) as [IncomingMessage];
      answer = answerOf(response.statusCode ?? 0, await text(response));
    } catch (error) {
      const code = errorCodeOf(error);
      const cause = causeOfTlsFault(code);
      if (cause) throw this.refusal(cause);
      throw new Outage(this.label, code === 'ABORT_ERR' ? 'no answer' : code);
    }
    const { status } = answer;
    if (status < 500 && !(status in PASSING)) return answer;
    const [meaning, cure] = PASSING[status] ?? ['', "read the server's log"];
    throw new Outage(this.label, `HTTP ${status}${meaning && `, ${meaning}`}`, cure);
  }

  /** Read for each call, so that an agent can replace it. Without one, a proxy may add its own. */
  private token(): string | undefined {
    const file = this.options.get('token-file')?.toString();
    const token = file
      ? readSecretFile(file, "the token-file of the root key's URL")
      : this.settings.rootKeyToken?.();
    if (!token) return undefined;
    if (/^[!-~]+$/.test(token)) return token;
    throw this.refusal(
      'the token holds a space or a character outside ASCII; give the token alone',
    );
  }

  private refusal(cause: string): OperatorError {
    return new OperatorError(`cannot use the root key ${this.label}: ${cause}`);
  }
}

function answerOf(status: number, body: string): Answer {
  try {
    const { data, auth } = (status === 200 ? JSON.parse(body) : {}) as Partial<Answer>;
    return { status, body, data: data ?? undefined, auth: auth ?? undefined };
  } catch {
    return { status, body };
  }
}

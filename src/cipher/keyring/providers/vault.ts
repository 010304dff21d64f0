import { once } from 'node:events';
import { type IncomingMessage, request as plainRequest } from 'node:http';
import { request as tlsRequest } from 'node:https';
import { text } from 'node:stream/consumers';
import { errorCodeOf, OperatorError } from '../../../common/base/errors';
import type { Settings } from '../../../common/config/settings';
import { readSecretFile, readSettingFile } from '../../../common/files/setting-file';
import { attributesOf, badUrl, serverAddress, splitQuery } from './key-url';
import { CALL_TIMEOUT_MS, Outage } from './outage';
import { type Envelope, OutsideKey } from './outside';

interface Answer {
  data?: { ciphertext?: unknown; plaintext?: unknown };
  errors?: unknown;
}

/** A derived key needs one, and other keys ignore it. */
const DERIVATION_CONTEXT = Buffer.from('fieldkey').toString('base64');
/** What tells the 400s apart. A server's own words are not printed. */
const REFUSALS: [RegExp, string][] = [
  [/key not found/, 'there is no such key; create it, or check its name'],
  [/too old|key_destroyed/, 'the version that this store needs is retired or destroyed'],
  [/minimum encryption/, 'this version may no longer encrypt; run "fieldkey root rotate" first'],
  [/soft.deleted/, 'the key is deleted; restore it'],
];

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

  protected async encrypt(plain: Buffer, context: Buffer, version?: number): Promise<Envelope> {
    const fields = { plaintext: plain.toString('base64'), key_version: version };
    const ciphertext = String((await this.call('encrypt', fields, context))?.ciphertext);
    const used = /^vault:v(\d{1,9}):/.exec(ciphertext)?.[1];
    if (!used) throw this.refusal('it did not encrypt; use a key of the type aes256-gcm96');
    const name = this.scheme + this.address.href;
    return { name, version: Number(used), ciphertext: Buffer.from(ciphertext) };
  }

  protected async decrypt(ciphertext: Buffer, context: Buffer): Promise<Buffer | undefined> {
    const data = await this.call('decrypt', { ciphertext: ciphertext.toString() }, context);
    return typeof data?.plaintext === 'string' ? Buffer.from(data.plaintext, 'base64') : undefined;
  }

  private async call(operation: string, fields: object, context: Buffer): Promise<Answer['data']> {
    const url = new URL(this.address.href.replace(/keys(?=\/[^/]+$)/, operation));
    const binding = { context: DERIVATION_CONTEXT, associated_data: context.toString('base64') };
    const [status, answer] = await this.post(url, JSON.stringify({ ...fields, ...binding }));
    // 412 is a replica that lags, and 503 a sealed server.
    if (status >= 500 || status === 429 || status === 412)
      throw new Outage(
        this.label,
        `HTTP ${status}${status === 503 ? ', sealed or not ready' : ''}`,
      );
    if (status === 401 || status === 403)
      throw this.refusal(
        `permission denied; the token is wrong or expired, or may not update ${url.pathname}`,
      );
    if (status === 200 && answer.data) return answer.data;
    if (status !== 400)
      throw this.refusal(`HTTP ${status}; check the mount, and that this is the active server`);
    const refusal = REFUSALS.find(([words]) => words.test(JSON.stringify(answer.errors ?? '')));
    if (refusal) throw this.refusal(refusal[1]);
    return undefined;
  }

  // Follows no redirect, which would hand the token to a server that nobody named.
  private async post(url: URL, body: string): Promise<[status: number, answer: Answer]> {
    const caFile = this.options.get('ca-file')?.toString();
    const request = (url.protocol === 'https:' ? tlsRequest : plainRequest)(url, {
      method: 'POST',
      headers: { 'x-vault-token': this.token(), 'content-type': 'application/json' },
      ca: caFile && readSettingFile(caFile, "the ca-file of the root key's URL"),
      signal: AbortSignal.timeout(CALL_TIMEOUT_MS),
      agent: false,
    });
    try {
      request.on('error', () => undefined).end(body);
      const [response] = (await once(request, 'response')) as [IncomingMessage];
      return [response.statusCode ?? 0, parseAnswer(await text(response))];
    } catch (error) {
      const code = errorCodeOf(error);
      if (/CERT|TLS|SSL|SIGNATURE|EPROTO/.test(code))
        throw this.refusal(`TLS failed (${code}); check the address, and add ca-file=FILE to it`);
      throw new Outage(this.label, code === 'ABORT_ERR' ? 'no answer' : code);
    }
  }

  /** Read for each call, so that an agent can replace a token that expires. */
  private token(): string {
    const file = this.options.get('token-file')?.toString();
    const token = file
      ? readSecretFile(file, "the token-file of the root key's URL")
      : this.settings.rootKeyToken?.();
    if (token && /^[!-~]+$/.test(token)) return token;
    throw this.refusal('it needs a token; set FIELDKEY_ROOT_KEY_TOKEN or its _FILE form to one');
  }

  private refusal(cause: string): OperatorError {
    return new OperatorError(`cannot use the root key ${this.label}: ${cause}`);
  }
}

function parseAnswer(body: string): Answer {
  try {
    return (JSON.parse(body) ?? {}) as Answer;
  } catch {
    return {};
  }
}

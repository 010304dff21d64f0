import { once } from 'node:events';
import { type IncomingMessage, request as plainRequest } from 'node:http';
import { request as tlsRequest } from 'node:https';
import { errorCodeOf, PrintableError } from '../../common/base/errors';
import { MIB } from '../../common/base/limits';
import { SECOND } from '../../common/base/time';
import { readSecretFile, readSettingFile } from '../../common/files/setting-file';
import { type Issuer, isSecureUrl } from './issuer';

type Endpoint = 'jwks_uri' | 'authorization_endpoint' | 'token_endpoint';
type Json = Record<string, unknown>;

const TIMEOUT_MS = 5 * SECOND;
const MAX_ANSWER_BYTES = MIB;

/** An issuer could not be reached, or its answer is of no use. */
export class IssuerFailure extends PrintableError {}

/** Every request to an issuer. Its files are read each time, so they may be replaced. */
export class IssuerConnection {
  private discovery?: Json;

  constructor(private readonly issuer: Issuer) {}

  async keySet(): Promise<Json> {
    const { jwksFile, jwksUrl } = this.issuer;
    if (jwksFile) return parseObject(readSettingFile(jwksFile, 'its jwksFile'), 'its jwksFile');
    return this.get(jwksUrl ? new URL(jwksUrl) : await this.endpoint('jwks_uri'));
  }

  async endpoint(name: Endpoint): Promise<URL> {
    const url = (this.discovery ??= await this.discover())[name];
    // A remote issuer may not point at a plain port of this host.
    const isPlain = this.issuer.url.startsWith('http:');
    if (typeof url === 'string' && isSecureUrl(url) && (isPlain || url.startsWith('https:')))
      return new URL(url);
    throw new IssuerFailure(`its discovery document has no https:// ${name}`);
  }

  forgetEndpoints(): void {
    this.discovery = undefined;
  }

  /** The answer may be a refusal, which says why in `error`. */
  async requestTokens(form: Record<string, string>): Promise<Json> {
    const url = await this.endpoint('token_endpoint');
    const { audience: clientId, signIn } = this.issuer;
    const headers: Record<string, string> = { 'content-type': 'application/x-www-form-urlencoded' };
    const body = new URLSearchParams({ ...form, client_id: clientId });
    if (signIn?.clientSecretFile) {
      const secret = readSecretFile(signIn.clientSecretFile, 'its clientSecretFile');
      const credentials = [clientId, secret].map(encodeURIComponent).join(':');
      headers.authorization = `Basic ${Buffer.from(credentials).toString('base64')}`;
    }
    const [status, text] = await this.send(url, headers, body.toString());
    if (![200, 400, 401].includes(status)) throw unexpected(url, status);
    return parseObject(text, url.href);
  }

  private async discover(): Promise<Json> {
    const { url } = this.issuer;
    const found = await this.get(
      new URL(`${url.replace(/\/$/, '')}/.well-known/openid-configuration`),
    );
    if (found.issuer === url) return found;
    const named = typeof found.issuer === 'string' ? found.issuer.slice(0, 200) : 'nobody';
    throw new IssuerFailure(`its discovery document is that of ${named}; set url to exactly that`);
  }

  private async get(url: URL): Promise<Json> {
    const [status, text] = await this.send(url, this.credentialsFor(url));
    if (status !== 200) throw unexpected(url, status);
    return parseObject(text, url.href);
  }

  /** A cluster names its keys by another address than its own. Its authority vouches for that. */
  private credentialsFor(target: URL): Record<string, string> {
    const { url, jwksUrl, caFile, tokenFile } = this.issuer;
    const isDeclared = [url, jwksUrl].some((own) => own && originOf(own) === target.origin);
    if (!tokenFile || !(isDeclared || (caFile && target.protocol === 'https:'))) return {};
    return { authorization: `Bearer ${readSecretFile(tokenFile, 'its tokenFile')}` };
  }

  // Follows no redirect, which would lead to a server that nobody declared.
  private async send(url: URL, headers: object, body?: string): Promise<[number, string]> {
    const { caFile } = this.issuer;
    const ca = caFile && readSettingFile(caFile, 'its caFile');
    const signal = AbortSignal.timeout(TIMEOUT_MS);
    try {
      const request = (url.protocol === 'https:' ? tlsRequest : plainRequest)(url, {
        method: body === undefined ? 'GET' : 'POST',
        headers: { accept: 'application/json, */*', 'user-agent': 'fieldkey', ...headers },
        ca,
        signal,
        agent: false,
      });
      request.on('error', () => undefined).end(body);
      const [response] = (await once(request, 'response')) as [IncomingMessage];
      return [response.statusCode ?? 0, await readAnswer(response)];
    } catch (error) {
      const code = error instanceof IssuerFailure ? error.message : errorCodeOf(error);
      const cure = /CERT|SIGNATURE/.test(code) ? '; check its caFile' : '';
      throw new IssuerFailure(`${url.href} failed (${signal.aborted ? 'no answer' : code})${cure}`);
    }
  }
}

async function readAnswer(response: AsyncIterable<Buffer>): Promise<string> {
  const chunks: Buffer[] = [];
  let bytes = 0;
  for await (const chunk of response) {
    if ((bytes += chunk.length) > MAX_ANSWER_BYTES) throw new IssuerFailure('too long an answer');
    chunks.push(chunk);
  }
  return Buffer.concat(chunks).toString();
}

function parseObject(text: string, source: string): Json {
  try {
    return { ...(JSON.parse(text) as Json) };
  } catch {
    throw new IssuerFailure(`${source} does not hold JSON`);
  }
}

function unexpected(url: URL, status: number): IssuerFailure {
  const cure = status === 401 || status === 403 ? '; check its tokenFile' : '';
  return new IssuerFailure(`${url.href} answered HTTP ${status}${cure}`);
}

function originOf(url: string): string | undefined {
  return URL.canParse(url) ? new URL(url).origin : undefined;
}

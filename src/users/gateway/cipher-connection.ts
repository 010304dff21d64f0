import { Injectable, type OnApplicationShutdown } from '@nestjs/common';
import { USER_SERVICE, USERS_NAMESPACE } from '../../common/access/caller';
import { kindOfToken } from '../../common/access/token';
import { OperatorError, Problem } from '../../common/base/errors';
import { MINUTE } from '../../common/base/time';
import { isLoopback } from '../../common/config/address';
import { Settings } from '../../common/config/settings';
import { readTlsFiles } from '../../common/http/tls';
import { Logger } from '../../common/observability/logger';
import { FieldkeyClient, isFieldkeyError } from '../../sdk/client';

const NEEDED_SCOPES = USER_SERVICE.allScopes;
const CURE = `make a token with "fieldkey client create NAME --namespace ${USERS_NAMESPACE} --scopes ${NEEDED_SCOPES.join(',')}"`;

/** The connection from a separate user service to its cipher service. */
@Injectable()
export class CipherConnection implements OnApplicationShutdown {
  private client: FieldkeyClient;
  private isTokenChecked = false;

  constructor(
    private readonly settings: Settings,
    private readonly logger: Logger,
  ) {
    this.client = this.connect();
  }

  /** Whatever goes wrong between the two services is a 503 to our own caller. */
  async call<Result>(request: (client: FieldkeyClient) => Promise<Result>): Promise<Result> {
    try {
      if (!this.isTokenChecked) await this.checkToken();
      return await request(this.client);
    } catch (error) {
      if (!isFieldkeyError(error)) throw error;
      const { code, message, field } = error;
      if (field === 'cursor') throw new Problem('invalid_request', message, { field });
      if (code === 'subject_held' || code === 'subject_closed') throw new Problem(code, message);
      this.logger.error({ code, cause: message }, 'the cipher service failed');
      throw new Problem('unavailable', 'The cipher service is unavailable; retry shortly');
    }
  }

  /** Reads the token and the certificates again. */
  reload(): void {
    const previous = this.client;
    this.client = this.connect();
    this.isTokenChecked = false;
    setTimeout(() => previous.close(), MINUTE).unref();
  }

  onApplicationShutdown(): void {
    this.client.close();
  }

  // Keys made with a token of another namespace would be open to that namespace's clients.
  private async checkToken(): Promise<void> {
    const identity = await this.client.whoami().catch((error: unknown) => {
      if (!isFieldkeyError(error, 'unauthenticated')) throw error;
      throw new OperatorError(`FIELDKEY_CIPHER_TOKEN was refused (${error.message}); ${CURE}`);
    });
    const hasScopes = NEEDED_SCOPES.every((scope) => identity.scopes.includes(scope));
    if (identity.namespace !== USERS_NAMESPACE || !hasScopes)
      throw new OperatorError(`FIELDKEY_CIPHER_TOKEN lacks the namespace or a scope; ${CURE}`);
    this.isTokenChecked = true;
  }

  private connect(): FieldkeyClient {
    const { cipherUrl = '', cipherToken, cipherTls, allowPlainHttp } = this.settings;
    const token = cipherToken?.();
    if (!/^https?:\/\//.test(cipherUrl) || !URL.canParse(cipherUrl) || !token || /\s/.test(token))
      throw new OperatorError(
        'a separate user service needs its cipher service; set FIELDKEY_CIPHER_URL to its https:// URL and FIELDKEY_CIPHER_TOKEN to a token',
      );
    const isPlain = cipherUrl.startsWith('http:');
    if (isPlain && !isLoopback(new URL(cipherUrl).hostname) && !allowPlainHttp)
      throw new OperatorError(
        'FIELDKEY_CIPHER_URL would send values in the clear; use https://, or set FIELDKEY_ALLOW_PLAIN_HTTP=true',
      );
    return new FieldkeyClient({
      url: cipherUrl,
      token: cipherToken && kindOfToken(token) === 'jwt' ? latest(cipherToken, token) : token,
      tls: isPlain ? undefined : readTlsFiles(cipherTls, 'FIELDKEY_CIPHER'),
      timeoutMs: this.settings.databaseTimeoutMs + 1000,
      // Our own caller is waiting, and is told when to retry.
      retries: 0,
    });
  }
}

/** A platform replaces a JWT in its file before it expires, and sends no signal. */
function latest(read: () => string, first: string): () => string {
  let token = first;
  return () => {
    try {
      const found = read();
      if (/^[!-~]+$/.test(found)) token = found;
    } catch {
      // It is being replaced. If it stays away, the cipher service refuses the last one in the end.
    }
    return token;
  };
}

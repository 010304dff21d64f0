import { ApiError, request } from '../api.js';

interface Identity {
  client: string;
  namespace: string;
  scopes: string[];
}

const MAX_TRIES = 10;

/** The token lives here and nowhere else, so a reload signs out. */
export class Auditor {
  private constructor(
    readonly client: string,
    readonly namespace: string,
    private readonly token: string,
    private readonly onRevoked: (auditor: Auditor) => void,
  ) {}

  static async signIn(token: string, onRevoked: (auditor: Auditor) => void): Promise<Auditor> {
    // No header could carry anything else.
    if (!/^[!-~]+$/.test(token)) throw new ApiError('unauthenticated');
    const { client, namespace, scopes } = await patiently(() =>
      request<Identity>('GET', '/whoami', undefined, token),
    );
    if (!scopes.includes('audit')) throw new ApiError('forbidden');
    return new Auditor(client, namespace, token, onRevoked);
  }

  /** Always a POST, so that no subject gets into a URL. */
  async ask<Result>(path: string, body: object): Promise<Result> {
    try {
      return await patiently(() => request<Result>('POST', path, body, this.token));
    } catch (error) {
      if (error instanceof ApiError && error.code === 'unauthenticated') this.onRevoked(this);
      throw error;
    }
  }
}

/** A view takes several requests, which a token with a low rate limit must send one by one. */
async function patiently<Result>(send: () => Promise<Result>): Promise<Result> {
  for (let tries = 1; ; tries++)
    try {
      return await send();
    } catch (error) {
      const isLimited = error instanceof ApiError && error.code === 'rate_limited';
      if (!isLimited || tries === MAX_TRIES) throw error;
      await new Promise((resolve) => setTimeout(resolve, 1000 * (error.retryAfterSeconds || 1)));
    }
}

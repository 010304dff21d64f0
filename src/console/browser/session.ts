import { ApiError, type Page, request } from './api.js';

export type Ending = 'loggedOut' | 'expired' | 'passwordChanged' | Erasure;

/** What has become of a removed user's keys. */
export type Erasure = 'erased' | 'keysFollow' | 'keysHeld';

/** The token lives here and nowhere else, so a reload logs out. */
export class Session {
  userId = '';
  isAdmin = false;
  /** As of the last `loadAdmins`, and known to admins only. */
  adminIds = new Set<string>();
  private timer?: number;
  private isOver = false;

  private constructor(
    readonly username: string,
    private readonly token: string,
    private readonly onEnd: (ending: Ending) => void,
  ) {}

  static async start(
    username: string,
    password: string,
    onEnd: (ending: Ending) => void,
  ): Promise<Session> {
    const { accessToken, expiresIn } = await request<{ accessToken: string; expiresIn: number }>(
      'POST',
      '/auth/login',
      { username, password },
    );
    const session = new Session(username, accessToken, onEnd);
    Object.assign(session, await session.call('GET', '/auth/session'));
    if (session.isAdmin) await session.loadAdmins();
    session.timer = window.setTimeout(() => session.end('expired'), expiresIn * 1000);
    return session;
  }

  async call<Result>(method: string, path: string, body?: object): Promise<Result> {
    try {
      return await request<Result>(method, path, body, this.token);
    } catch (error) {
      if (error instanceof ApiError && error.code === 'unauthenticated') this.end('expired');
      throw error;
    }
  }

  async loadAdmins(): Promise<void> {
    const { items } = await this.call<Page<{ id: string }>>('GET', '/admins');
    this.adminIds = new Set(items.map(({ id }) => id));
  }

  logOut(): void {
    // The screen clears at once; a token that the service did not hear of is forgotten, and expires.
    this.call('POST', '/auth/logout').catch(() => undefined);
    this.end('loggedOut');
  }

  end(ending: Ending): void {
    if (this.isOver) return;
    this.isOver = true;
    clearTimeout(this.timer);
    this.onEnd(ending);
  }
}

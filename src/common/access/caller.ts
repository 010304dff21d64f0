import { LIMITS } from '../base/limits';
import { countCharacters } from '../base/text';
import { BUILT_IN_CLIENTS, type ClientOrigin } from './origin';

export const SCOPES = [
  'encrypt',
  'decrypt',
  'shred',
  'index',
  'audit',
  'metrics',
  'users:read',
  'users:write',
  'users:reveal',
  'lease',
  'hold',
] as const;

export type Scope = (typeof SCOPES)[number];

/** Those of the first run's token. Leases and legal holds are opt-in. */
export const FIRST_RUN_SCOPES = SCOPES.filter((scope) => scope !== 'lease' && scope !== 'hold');

export const USERS_NAMESPACE = 'users';

/** For routes that only a separate user service may call. `audit` alone is not enough. */
export const USER_SERVICE = {
  namespace: USERS_NAMESPACE,
  scope: 'audit',
  allScopes: ['encrypt', 'decrypt', 'shred', 'index', 'audit'],
} as const;

export interface ClientCaller {
  kind: 'client';
  name: string;
  namespace: string;
  scopes: Scope[];
  /** If set, the token counts only over a connection with a certificate for this name. */
  certificateName: string | null;
  rateLimit: number | null;
  /** Missing if the cipher service is of a release without read budgets. */
  readsPerHour?: number | null;
  /** If set, the only values that it reaches are sealed values of these categories. */
  categories?: string[];
  /** When its token ends, if that is a JWT or stands for one. */
  expiresAt?: number;
}

export interface UserCaller {
  kind: 'user';
  /** The username. */
  name: string;
  id: string;
  isAdmin: boolean;
  sessionId: string;
  /** The username of the admin who chose the password of this login. */
  passwordSetBy?: string | null;
}

export type Caller = ClientCaller | UserCaller;

export function describeCaller(caller: Caller): string {
  return caller.kind === 'user' ? describeUser(caller) : `client:${caller.name}`;
}

/** If both names do not fit into an actor, the user's is shortened and the admin's kept whole. */
export function describeUser(user: Pick<UserCaller, 'name' | 'passwordSetBy'>): string {
  if (!user.passwordSetBy) return `user:${user.name}`;
  const setBy = ` (password set by user:${user.passwordSetBy})`;
  const room = LIMITS.actorCharacters - countCharacters(setBy);
  return Array.from(`user:${user.name}`).slice(0, room).join('') + setBy;
}

/** The origin of what the user side, in this process, does on behalf of `actor`. */
export function userSideOrigin({
  requestId,
  actor,
}: Pick<ClientOrigin, 'requestId' | 'actor'>): ClientOrigin {
  return { namespace: USERS_NAMESPACE, client: BUILT_IN_CLIENTS.users, requestId, actor };
}

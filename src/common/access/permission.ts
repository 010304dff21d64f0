import { applyDecorators } from '@nestjs/common';
import { RouteConfig } from '@nestjs/platform-fastify';
import { ApiBearerAuth, ApiOperation } from '@nestjs/swagger';
import { Problem } from '../base/errors';
import type { Caller, ClientCaller, Scope } from './caller';
import type { Operation } from './operations';

export type UserRole = 'any' | 'self' | 'admin';

export interface Permission {
  open?: true;
  /** Admits API clients with this scope. */
  scope?: Scope | 'any';
  /** Another scope that is accepted in its place. */
  orScope?: Scope;
  /** Admits only clients that have all of these too. */
  allScopes?: readonly Scope[];
  /** Admits only clients of this namespace. */
  namespace?: string;
  /** Admits logged-in users. `self` is the user whose id is in the path. */
  users?: UserRole[];
  /** The route keeps a client with categories to them. Without this, it is closed to such a client. */
  checksCategories?: true;
  /** The operation under which a refusal enters the audit trail. */
  audit?: Operation;
}

declare module 'fastify' {
  interface FastifyContextConfig {
    permission?: Permission;
  }
  interface FastifyRequest {
    permission?: Permission;
    caller?: Caller;
  }
}

/** Declares who may call a route. Without it, nobody may. */
export function Permit(summary: string, permission: Permission): MethodDecorator {
  return applyDecorators(
    RouteConfig({ permission }),
    ApiOperation({ summary, description: `Open to ${describePermission(permission)}.` }),
    ...(permission.open ? [] : [ApiBearerAuth()]),
  );
}

const ROLE_WORDS = { any: 'a logged-in user', self: 'the user concerned', admin: 'an admin' };

export function describePermission(permission: Permission): string {
  const { open, scope, orScope, allScopes, namespace, users = [] } = permission;
  if (open) return 'anyone';
  const scopes = orScope ? `"${scope}" or "${orScope}"` : `"${scope}"`;
  let client = scope === 'any' ? 'any client' : `a client with the scope ${scopes}`;
  if (allScopes) client = `a client with all of the scopes ${allScopes.join(', ')}`;
  const clients = scope ? [namespace ? `${client} in the namespace "${namespace}"` : client] : [];
  return [...users.map((role) => ROLE_WORDS[role]), ...clients].join(' or ') || 'nobody';
}

/** These give no value, and erase none. */
const SCOPES_WITHOUT_VALUES: Permission['scope'][] = ['any', 'index', 'audit', 'metrics'];

export function reachesValues(scope: Permission['scope']): boolean {
  return !SCOPES_WITHOUT_VALUES.includes(scope);
}

export function outsideCategories({ categories = [] }: ClientCaller, field?: string): Problem {
  const detail = `This client reaches only sealed values of the categories ${categories.join(', ')}`;
  return new Problem('forbidden', detail, { field });
}

/** For a route that checks categories. No category stands for all of a subject's values. */
export function reachesCategory({ categories }: ClientCaller, category?: string): boolean {
  return !categories || (category !== undefined && categories.includes(category));
}

/** Whether a client with categories may call the route at all. */
export function admitsCategories({ checksCategories, scope, allScopes = [] }: Permission): boolean {
  return checksCategories ?? ![scope, ...allScopes].some(reachesValues);
}

export function isPermitted(permission: Permission, caller: Caller, userId?: string): boolean {
  const { scope, orScope, namespace, users = [] } = permission;
  if (caller.kind === 'user')
    return users.some(
      (role) => role === 'any' || (role === 'admin' ? caller.isAdmin : userId === caller.id),
    );
  if (scope === undefined || (namespace ?? caller.namespace) !== caller.namespace) return false;
  if (permission.allScopes?.some((needed) => !caller.scopes.includes(needed))) return false;
  return scope === 'any' || caller.scopes.some((held) => held === scope || held === orScope);
}

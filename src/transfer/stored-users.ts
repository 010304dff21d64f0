import { In } from 'typeorm';
import { maskName, maskNumber } from '../client/mask';
import { type Account, ACCOUNT } from '../login/login.entities';
import type { UsersDatabase } from '../platform/database/database';
import { IDENTITY, type IdentityRow } from '../users/users.entities';
import type { UserRow } from './user-row';

/** Per row: undefined if the username is free, and null if its account has no record. */
export function findStored(
  database: UsersDatabase,
  rows: UserRow[],
): Promise<(IdentityRow | null | undefined)[]> {
  return database.run(async ({ manager }) => {
    const keys = rows.map(({ key }) => Buffer.from(key));
    const accounts = await manager.findBy<Account>(ACCOUNT, { usernameKey: In(keys) });
    const identities = await manager.findBy<IdentityRow>(IDENTITY, {
      userId: In(accounts.map(({ id }) => id)),
    });
    const byId = new Map(identities.map((identity) => [identity.userId, identity]));
    const byKey = new Map(
      accounts.map(({ id, usernameKey }) => [usernameKey.toString(), byId.get(id) ?? null]),
    );
    return rows.map(({ key }) => byKey.get(key));
  });
}

export function hasSameMasks({ name, idcard }: UserRow, stored: IdentityRow | null): boolean {
  return stored?.nameMasked === maskName(name) && stored.idcardMasked === maskNumber(idcard);
}

import { KeysInitial1797724800000 } from '../../migrations/keys/1797724800000-initial';
import { UsersInitial1797724800000 } from '../../migrations/users/1797724800000-initial';
import { clientEntity } from '../access/client.entity';
import { auditEntities } from '../audit/audit.entities';
import { recordKeyEntity } from '../cipher/record-key.entity';
import { keyringEntities } from '../keyring/keyring.entities';
import { loginEntities } from '../login/login.entities';
import type { Schema } from '../platform/database/dialect';
import { userEntities } from '../users/users.entities';

export const KEYS_SCHEMA: Schema = {
  entities: (types) => [
    ...keyringEntities(types),
    recordKeyEntity(types),
    clientEntity(types),
    ...auditEntities(types),
  ],
  migrations: [KeysInitial1797724800000],
};

export const USERS_SCHEMA: Schema = {
  entities: (types) => [...loginEntities(types), ...userEntities(types)],
  migrations: [UsersInitial1797724800000],
};

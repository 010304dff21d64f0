import { Injectable } from '@nestjs/common';
import { createSecretKey, type KeyObject, randomBytes, randomUUID } from 'node:crypto';
import type { Encrypted } from '../cipher/cipher.dto';
import { CipherGateway } from '../gateway/cipher-gateway';
import { UsersDatabase } from '../platform/database/database';
import { ignoreDuplicate } from '../platform/database/database-error';
import { OperatorError, Problem } from '../platform/errors';
import { type SecretRow, SERVICE_SECRET } from './login.entities';

type SecretName = 'jwt' | 'pepper';

/** Keys that all instances share. They are stored like any value: encrypted by the cipher side. */
@Injectable()
export class ServiceSecrets {
  private readonly opened = new Map<SecretName, Promise<KeyObject>>();

  constructor(
    private readonly database: UsersDatabase,
    private readonly gateway: CipherGateway,
  ) {}

  /** Makes the secret at its first use. */
  get(name: SecretName): Promise<KeyObject> {
    let secret = this.opened.get(name);
    if (!secret) {
      this.opened.set(name, (secret = this.open(name)));
      secret.catch(() => this.opened.delete(name));
    }
    return secret;
  }

  /** Opens those that exist, so that logins outlast an outage of the cipher service. */
  async preload(): Promise<void> {
    const rows = await this.database.run(({ manager }) => manager.find<SecretRow>(SERVICE_SECRET));
    for (const { name } of rows) await this.get(name as SecretName);
  }

  private async open(name: SecretName): Promise<KeyObject> {
    const row = await this.database.run(({ manager }) =>
      manager.findOneBy<SecretRow>(SERVICE_SECRET, { name }),
    );
    if (!row) return this.create(name).then(() => this.open(name));
    const sealed = { cipherId: row.cipherId, cipherText: row.cipherText, aad: aadOf(name) };
    try {
      const [text = ''] = await this.gateway.decrypt([sealed], { requestId: randomUUID() });
      return createSecretKey(Buffer.from(text, 'base64'));
    } catch (error) {
      if (!(error instanceof Problem) || error.code === 'unavailable') throw error;
      throw new OperatorError(
        `the key store does not open this users database (${error.code}); use the key database it was written with`,
      );
    }
  }

  private async create(name: SecretName): Promise<void> {
    const item = { data: randomBytes(32).toString('base64'), aad: aadOf(name) };
    const [sealed] = await this.gateway.encrypt([item], { requestId: randomUUID() });
    const row = { name, ...(sealed as Encrypted) };
    await this.database
      .run(({ manager }) => manager.insert(SERVICE_SECRET, row))
      .catch(ignoreDuplicate);
  }
}

function aadOf(name: SecretName): string {
  return `service-secrets/${name}`;
}

import { Injectable } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { createSecretKey, type KeyObject, randomBytes, randomUUID } from 'node:crypto';
import { Repository } from 'typeorm';
import { SECRET_AAD } from '../../common/access/user-service-protocol';
import { OperatorError, Problem } from '../../common/base/errors';
import { ignoreDuplicate } from '../../common/database/database-error';
import { CipherGateway, type Encrypted } from '../gateway/cipher-gateway';
import { SecretRow } from './login.entities';

type SecretName = 'jwt' | 'pepper';

/** Keys that all instances share. They are stored like any value: encrypted by the cipher side. */
@Injectable()
export class ServiceSecrets {
  private readonly opened = new Map<SecretName, Promise<KeyObject>>();

  constructor(
    @InjectRepository(SecretRow, 'users') private readonly secrets: Repository<SecretRow>,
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
    const rows = await this.secrets.find();
    for (const { name } of rows) await this.get(name as SecretName);
  }

  private async open(name: SecretName): Promise<KeyObject> {
    const row = await this.secrets.findOneBy({ name });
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
    await this.secrets.insert(row).catch(ignoreDuplicate);
  }
}

function aadOf(name: SecretName): string {
  return SECRET_AAD + name;
}

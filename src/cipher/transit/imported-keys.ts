import { Injectable } from '@nestjs/common';
import type { ClientOrigin } from '../../common/access/origin';
import { LIMITS } from '../../common/base/limits';
import { KeysDatabase } from '../../common/database/database';
import { FIRST_IMPORTED_ID, formatCipherId } from '../../crypto/cipher-id';
import { undoWindowOf } from '../erasure/namespaces';
import { Shredder } from '../erasure/shredder';
import { Keyring } from '../keyring/keyring';
import { KeyRepository } from '../keys/key-repository';

const VERSION_AT = 12;

/** Vault has two keys for each version: one to encrypt with, and one for HMACs. */
export type KeyKind = 'key' | 'hmac';

export interface ImportedVersion {
  id: Buffer;
  version: number;
  isLive: boolean;
}

/**
 * Keys that came from Vault. Each version is a record key, so rotation, verification,
 * backup and erasure treat it like any other key.
 */
@Injectable()
export class ImportedKeys {
  constructor(
    private readonly database: KeysDatabase,
    private readonly keyring: Keyring,
    private readonly repository: KeyRepository,
    private readonly shredder: Shredder,
  ) {}

  /** mark (1) ‖ keyed hash of namespace, kind and name (11) ‖ version (4) */
  idOf(namespace: string, name: string, version: number, kind: KeyKind = 'key'): Buffer {
    const id = Buffer.alloc(16, FIRST_IMPORTED_ID);
    this.keyring.hashSubject(namespace, `transit-${kind}:${name}`).copy(id, 1, 0, VERSION_AT - 1);
    id.writeUInt32BE(version, VERSION_AT);
    return id;
  }

  /** In rising order, destroyed ones included. */
  async versions(
    namespace: string,
    name: string,
    kind: KeyKind = 'key',
  ): Promise<ImportedVersion[]> {
    const idOf = (version: number) => this.idOf(namespace, name, version, kind);
    return (await this.repository.between(idOf(0), idOf(2 ** 32 - 1))).map(({ id, state }) => ({
      id,
      version: id.readUInt32BE(VERSION_AT),
      isLive: state === 'live',
    }));
  }

  async destroy(origin: ClientOrigin, name: string, versions: ImportedVersion[]): Promise<void> {
    const ids = versions.map(({ id }) => formatCipherId(id));
    const reason = `the imported transit key ${name}`;
    while (ids.length > 0)
      await this.shredder.shred(origin, { cipherIds: ids.splice(0, LIMITS.batchItems), reason });
  }

  async hasUndoWindow(namespace: string): Promise<boolean> {
    return (await undoWindowOf(this.database.manager, namespace)) > 0;
  }
}

export function numbersOf(versions: { version: number }[]): number[] {
  return versions.map(({ version }) => version);
}

export function liveOf(versions: ImportedVersion[]): ImportedVersion[] {
  return versions.filter(({ isLive }) => isLive);
}

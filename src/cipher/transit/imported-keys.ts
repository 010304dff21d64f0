import { Injectable } from '@nestjs/common';
import type { ClientOrigin } from '../../common/access/origin';
import { OperatorError } from '../../common/base/errors';
import { LIMITS } from '../../common/base/limits';
import { KeysDatabase } from '../../common/database/database';
import { FIRST_IMPORTED_ID, formatCipherId } from '../../crypto/cipher-id';
import { VaultScheme } from '../../crypto/vault-value';
import type { AuditEvent } from '../audit/audit-event';
import { undoWindowOf } from '../erasure/namespaces';
import { Shredder } from '../erasure/shredder';
import { Keyring } from '../keyring/keyring';
import { KeyRepository } from '../keys/key-repository';
import { KeyStore, type NewKey } from '../keys/key-store';
import type { KeyExport } from './key-export';

const VERSION_AT = 12;

interface Version extends NewKey {
  version: number;
}

type ImportOutcome = 'imported' | 'corrected' | 'skipped' | 'destroyed';

/**
 * Keys that came from Vault. Each version is a record key, so rotation, verification,
 * backup and erasure treat it like any other key.
 */
@Injectable()
export class ImportedKeys {
  constructor(
    private readonly database: KeysDatabase,
    private readonly keys: KeyStore,
    private readonly keyring: Keyring,
    private readonly repository: KeyRepository,
    private readonly shredder: Shredder,
  ) {}

  cipherIdOf(namespace: string, name: string, version: number): string {
    return formatCipherId(this.idOf(namespace, name, version));
  }

  /** Returns the versions by what became of them. A destroyed one never comes back. */
  async import(
    origin: ClientOrigin,
    { name, versions }: KeyExport,
    isDerived: boolean,
  ): Promise<Record<ImportOutcome, number[]>> {
    const { namespace } = origin;
    const scheme = isDerived ? VaultScheme.derived : VaultScheme.plain;
    const attributes = { namespace, subjectHash: null, expiresAt: null };
    const sorted: Record<ImportOutcome, Version[]> = {
      imported: [],
      corrected: [],
      skipped: [],
      destroyed: [],
    };
    for (const [version, material] of versions) {
      const id = this.idOf(namespace, name, version);
      const key = { ...attributes, id, version, key: { scheme, material } };
      sorted[await this.outcomeOf(key)].push(key);
    }

    const event = ({ id, version }: Version): AuditEvent => {
      const target = `${name}:v${version}`.slice(-128);
      return { origin, operation: 'keys.import', outcome: 'ok', cipherId: id, target };
    };
    await this.keys.add(sorted.imported, sorted.imported.map(event));
    // The export does not say whether a key is derived, so a wrong guess must be curable.
    if (sorted.corrected.length > 0)
      await this.keys.replace(sorted.corrected, sorted.corrected.map(event));
    const numbers = (outcome: ImportOutcome) => sorted[outcome].map(({ version }) => version);
    return {
      imported: numbers('imported'),
      corrected: numbers('corrected'),
      skipped: numbers('skipped'),
      destroyed: numbers('destroyed'),
    };
  }

  /** The versions that still decrypt, or undefined if none was ever imported. */
  async liveVersions(namespace: string, name: string): Promise<number[] | undefined> {
    const idOf = (version: number) => this.idOf(namespace, name, version);
    const rows = await this.repository.between(idOf(0), idOf(2 ** 32 - 1));
    const live = rows.filter(({ state }) => state === 'live');
    return rows.length > 0 ? live.map(({ id }) => id.readUInt32BE(VERSION_AT)) : undefined;
  }

  async destroy(origin: ClientOrigin, name: string, versions: number[]): Promise<void> {
    const ids = versions.map((version) => this.cipherIdOf(origin.namespace, name, version));
    const reason = `the imported transit key ${name}`;
    while (ids.length > 0)
      await this.shredder.shred(origin, { cipherIds: ids.splice(0, LIMITS.batchItems), reason });
  }

  async hasUndoWindow(namespace: string): Promise<boolean> {
    return (await undoWindowOf(this.database.manager, namespace)) > 0;
  }

  /** mark (1) ‖ keyed hash of namespace and name (11) ‖ version (4) */
  private idOf(namespace: string, name: string, version: number): Buffer {
    const id = Buffer.alloc(16, FIRST_IMPORTED_ID);
    this.keyring.hashSubject(namespace, `transit-key:${name}`).copy(id, 1, 0, VERSION_AT - 1);
    id.writeUInt32BE(version, VERSION_AT);
    return id;
  }

  private async outcomeOf({ id, key, version }: Version): Promise<ImportOutcome> {
    const [found] = await this.keys.find([id]);
    if (!found) return 'imported';
    if (found.row.state !== 'live') return 'destroyed';
    if (!found.key?.material.equals(key.material))
      throw new OperatorError(
        `another key has this name and version ${version} in the namespace, so nothing was imported; give this one its own with --name`,
      );
    return found.key.scheme === key.scheme ? 'skipped' : 'corrected';
  }
}

import { createSecretKey, type KeyObject } from 'node:crypto';
import { dirname } from 'node:path';
import { OperatorError } from '../../common/base/errors';
import type { Settings } from '../../common/config/settings';
import type { KeysDatabase } from '../../common/database/database';
import { ignoreDuplicate } from '../../common/database/database-error';
import { createPrivateFile, makePrivateDirectory } from '../../common/files/private-file';
import type { Logger } from '../../common/observability/logger';
import { coalesce } from '../../common/scheduling/coalesce';
import { keyedHash } from '../../crypto/keyed-hash';
import { createKeyring, KeyringChanged, newKeyRow, readKeyring } from './keyring-store';
import { type KeyringRow, KeyringState, type Purpose } from './keyring.entities';
import { LocalKey } from './providers/local';
import { retryOnOutage } from './providers/outage';
import { outsideName } from './providers/outside';
import { RootFinder } from './root-finder';
import { formatRootKeys, readRootKeys } from './root-source';

export interface OpenKey extends Pick<KeyringRow, 'id' | 'purpose' | 'version' | 'createdAt'> {
  key: KeyObject;
}

const MAX_CHANGE_ATTEMPTS = 5;

/** The wrapping, audit and index keys of a store, unwrapped and held in memory. */
export class Keyring {
  /** Oldest first. */
  private keys: OpenKey[] = [];
  readonly roots = new RootFinder(this.settings);
  rootFingerprint = '';
  /** Set while the root key is in an HSM or KMS. */
  outsideKey?: string;

  /** Picks up rotations made elsewhere. Only a row not seen before costs a call to a provider. */
  readonly refresh = coalesce(async () => this.adopt(await readKeyring(this.database.manager)));

  private constructor(
    private readonly database: KeysDatabase,
    private readonly settings: Settings,
    private readonly logger: Logger,
  ) {}

  static async open(database: KeysDatabase, settings: Settings, logger: Logger): Promise<Keyring> {
    const keyring = new Keyring(database, settings, logger);
    await keyring.retryDuringOutage(async () => {
      if ((await readKeyring(database.manager)).length === 0) await keyring.create();
      await keyring.refresh();
    });
    return keyring;
  }

  get wrappingKeys(): OpenKey[] {
    return this.keys.filter(({ purpose }) => purpose === 'wrapping');
  }

  get activeWrappingKey(): OpenKey {
    return this.newest('wrapping');
  }

  get auditKey(): KeyObject {
    return this.newest('audit').key;
  }

  wrappingKey(id: Buffer | null): OpenKey | undefined {
    if (!Buffer.isBuffer(id)) return undefined;
    return this.keys.findLast((key) => key.purpose === 'wrapping' && key.id.equals(id));
  }

  hashSubject(namespace: string, subject: string): Buffer {
    return keyedHash(this.newest('index').key, ['subject', namespace, subject]).subarray(0, 16);
  }

  blindIndex(namespace: string, index: string, value: string): string {
    const parts = ['blind-index', namespace, index, value];
    return keyedHash(this.newest('index').key, parts).toString('hex');
  }

  /** For a start or a rotation, never for a request: retries while the provider is unavailable. */
  retryDuringOutage<Result>(attempt: () => Promise<Result>): Promise<Result> {
    return retryOnOutage(attempt, this.settings.rootKeyWaitSeconds, this.logger);
  }

  /** `work` seals rows, and commits them after `lockUnchanged`. It starts over if that fails. */
  async change<Result>(
    work: (rows: KeyringRow[], keys: OpenKey[]) => Promise<Result>,
  ): Promise<Result> {
    for (let attempt = 1; ; attempt++) {
      try {
        const result = await this.retryDuringOutage(async () => {
          const rows = await readKeyring(this.database.manager);
          return work(rows, await this.openRows(rows));
        });
        await this.retryDuringOutage(this.refresh);
        return result;
      } catch (error) {
        if (!(error instanceof KeyringChanged) || attempt === MAX_CHANGE_ATTEMPTS) throw error;
      }
    }
  }

  private newest(purpose: Purpose): OpenKey {
    return this.keys.findLast((key) => key.purpose === purpose) as OpenKey;
  }

  private async adopt(rows: KeyringRow[]): Promise<void> {
    if (new Set(rows.map(({ purpose }) => purpose)).size < 3)
      throw new OperatorError('the table keyring_keys has lost rows; restore it from a backup');
    this.keys = await this.openRows(rows);
    const newest = rows.at(-1) as KeyringRow;
    this.rootFingerprint = newest.rootFingerprint;
    this.outsideKey = outsideName(newest);
  }

  private async openRows(rows: KeyringRow[]): Promise<OpenKey[]> {
    const keys: OpenKey[] = [];
    for (const row of rows) {
      const { id, purpose, version, createdAt } = row;
      const known = this.keys.find((key) => key.id.equals(id));
      const key = known?.key ?? createSecretKey((await this.roots.open(row)).material);
      keys.push({ id, purpose, version, createdAt, key });
    }
    return keys;
  }

  private async create(): Promise<void> {
    const { database, settings } = this;
    if (await database.manager.exists(KeyringState)) return;
    if (settings.rootKey.from === 'data-directory' && database.location.file) {
      // On disk before anything is sealed under it. A file that is already there stays.
      makePrivateDirectory(dirname(settings.rootKey.path));
      createPrivateFile(settings.rootKey.path, formatRootKeys(LocalKey.generate()));
    }
    const [root] = await readRootKeys(settings);
    const first = await newKeyRow(root, 'wrapping', 1);
    const rows = [first];
    for (const purpose of ['audit', 'index'] as const)
      rows.push(await newKeyRow(root, purpose, 1, first));
    this.roots.remember(first, root);
    await database.atomically((manager) => createKeyring(manager, rows)).catch(ignoreDuplicate);
  }
}

import { OperatorError } from '../../common/base/errors';
import type { Settings } from '../../common/config/settings';
import type { KeyringRow } from './keyring.entities';
import { LocalKey } from './providers/local';
import { Outage } from './providers/outage';
import { outsideName } from './providers/outside';
import { describeSource, type RootKey, type SealedKey } from './root-key';
import { readRootKeys } from './root-source';

interface Opened {
  root: RootKey;
  material: Buffer;
}

/** Finds, among the keys that the source gives, the one that opens a row. */
export class RootFinder {
  private known?: { fingerprint: string; root: RootKey };

  constructor(private readonly settings: Settings) {}

  async rootOf(row: KeyringRow): Promise<RootKey> {
    return this.knownRoot(row) ?? (await this.open(row)).root;
  }

  async open(row: KeyringRow): Promise<Opened> {
    const root = this.knownRoot(row);
    // Forgotten if it fails, so that the next try reads the source again.
    this.known = undefined;
    const opened = root
      ? { root, material: (await root.open(row)) ?? damaged(row) }
      : await this.search(row);
    this.remember(row, opened.root);
    return opened;
  }

  remember({ rootFingerprint }: SealedKey, root: RootKey): void {
    this.known = { fingerprint: rootFingerprint, root };
  }

  private knownRoot(row: KeyringRow): RootKey | undefined {
    return this.known?.fingerprint === row.rootFingerprint ? this.known.root : undefined;
  }

  private async search(row: KeyringRow): Promise<Opened> {
    const outside = outsideName(row);
    const wanted = outside ? `${outside}, in FIELDKEY_ROOT_KEY_URL` : row.rootFingerprint;
    // The source may still name a former key that was destroyed, so say which key is needed.
    const refuse = (error: unknown): never => {
      if (!outside || !(error instanceof OperatorError)) throw error;
      throw new OperatorError(`${error.message}; this store is sealed under ${wanted}`);
    };
    const roots = await readRootKeys(this.settings).catch(refuse);
    const failures: unknown[] = [];
    for (const root of roots.filter((key) => key.mayOpen(row))) {
      const material = await root.open(row).catch((error: unknown) => void failures.push(error));
      if (material) return { root, material };
      if (root instanceof LocalKey) damaged(row);
    }
    const outage = failures.find((error) => error instanceof Outage);
    if (outage) throw outage;
    if (failures.length > 0) refuse(failures[0]);
    throw new OperatorError(
      `wrong root key: ${describeSource(this.settings.rootKey)} gives ${roots[0].label}; supply the key this store is sealed under, ${wanted}`,
    );
  }
}

function damaged({ purpose, version }: KeyringRow): never {
  throw new OperatorError(
    `${purpose} key version ${version} is damaged; restore its row in keyring_keys from a backup`,
  );
}

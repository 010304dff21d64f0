import type { RootKeySetting } from '../../common/config/settings';
import type { KeyringRow } from './keyring.entities';

/** What a sealed key is bound to. */
export type KeyringBinding = Pick<KeyringRow, 'id' | 'purpose' | 'version'>;
export type SealedKey = Pick<KeyringRow, 'rootFingerprint' | 'wrappedKey'>;

export interface TokenLease {
  secondsLeft: number;
  /** What it had when it was new. */
  lifetimeSeconds: number;
  /** Set if renewing cannot keep it alive. */
  advice?: string;
}

/** A key that wraps the keyring's keys, wherever it lives. `providers/` has a file for each kind. */
export interface RootKey {
  /** Names the key in messages without giving it away. */
  readonly label: string;
  /** As it is written in a source: a URL, or the secret itself. */
  serialize(): string;
  /** Whether `open` is worth trying. */
  mayOpen(seal: SealedKey): boolean;
  /** Where a key has versions, uses that of `like`, or else the latest. */
  seal(binding: KeyringBinding, material: Buffer, like?: SealedKey): Promise<SealedKey>;
  /** Undefined if another key sealed the row, or if it was altered. */
  open(row: KeyringBinding & SealedKey): Promise<Buffer | undefined>;
  /** Extends the token that the key is reached with. Undefined if that does not expire. */
  renewToken?(): Promise<TokenLease | undefined>;
}

export function describeSource(setting: RootKeySetting): string {
  if (setting.from === 'variable') return 'FIELDKEY_ROOT_KEY';
  if (setting.from === 'url') return 'FIELDKEY_ROOT_KEY_URL';
  return setting.from === 'command' ? 'FIELDKEY_ROOT_KEY_COMMAND' : setting.path;
}

import { invalid } from '../../common/base/errors';
import type { Call, KnownFields } from './call';
import { isSwitchedOn, optionalText } from './fields';
import { withoutMount } from './name';

// Every name works. All are described alike, but for those imported with Vault's description.

const KEY_TYPE = 'aes256-gcm96';
const SIMILAR_TYPES = ['aes128-gcm96', 'chacha20-poly1305', 'xchacha20-poly1305', 'hmac'];
const IDLE_OPTIONS = ['exportable', 'allow_plaintext_backup', 'auto_rotate_period', 'key_size'];

export const KEY_SHAPE: KnownFields = { call: ['type', 'derived', 'context', ...IDLE_OPTIONS] };

export function checkKeyType(call: Call): void {
  const type = optionalText(call.fields, 'type') || KEY_TYPE;
  if (SIMILAR_TYPES.includes(type)) call.warn(`type has no effect: every key is ${KEY_TYPE}`);
  else if (type !== KEY_TYPE)
    throw invalid('type', `must be ${KEY_TYPE}; for signing or public keys, use Vault or a KMS`);
}

export function checkNewKey(call: Call): void {
  checkKeyType(call);
  if (isSwitchedOn(call.fields, 'derived'))
    call.warn('derived has no effect: a context is always bound, but never required');
  for (const option of IDLE_OPTIONS)
    if (isSwitchedOn(call.fields, option))
      call.warn(`${option} has no effect: each value has its own key, which never leaves`);
}

export function describeKey(
  { name, description, latestVersion }: Call,
  imported: number[],
): object {
  return {
    name: withoutMount(name),
    type: KEY_TYPE,
    // No version has a time of creation.
    keys: Object.fromEntries([...imported, latestVersion].map((version) => [version, 0])),
    latest_version: latestVersion,
    min_available_version: 0,
    min_decryption_version: 1,
    min_encryption_version: 0,
    derived: description?.isDerived === 1,
    exportable: false,
    allow_plaintext_backup: false,
    deletion_allowed: false,
    imported_key: false,
    soft_deleted: false,
    auto_rotate_period: 0,
    supports_encryption: true,
    supports_decryption: true,
    supports_derivation: true,
    supports_signing: false,
  };
}

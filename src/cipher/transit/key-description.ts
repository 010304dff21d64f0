import { invalid } from '../../common/base/errors';
import type { Call, KnownFields } from './call';
import { isSwitchedOn, optionalText } from './fields';

// A name is stored nowhere: every name works, and all are described alike.

export const KEY_TYPE = 'aes256-gcm96';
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

export function describeKey({ name }: Call): object {
  return {
    name,
    type: KEY_TYPE,
    // Version 1, with no time of creation.
    keys: { 1: 0 },
    latest_version: 1,
    min_available_version: 0,
    min_decryption_version: 1,
    min_encryption_version: 0,
    derived: false,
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

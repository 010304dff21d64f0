import { readFileSync } from 'node:fs';
import { OperatorError } from '../../common/base/errors';
import { MIB } from '../../common/base/limits';
import { DEFAULT_MOUNT } from '../../common/config/transit-mounts';
import { sizeOfInput } from '../../common/files/input-file';
import { KEY_BYTES } from '../../crypto/aes-gcm';
import { decodeBase64 } from '../../crypto/base64';
import { VAULT_CIPHERS, type VaultCipher } from '../../crypto/vault-value';
import { type Fields, isFields } from './fields';
import { fullNameOf, NAME_FORM } from './name';

// Reads what `vault read -format=json` wrote, or its `data` alone. No error quotes a file.

/** Each version's key, in rising order. */
export type Versions = Map<number, Buffer>;

export interface VaultDescription {
  latestVersion: number;
  /** Those that Vault still decrypts with. */
  versions: number[];
  isDerived: boolean;
  isConvergent: boolean;
}

export interface KeyExport {
  /** With its mount. */
  name: string;
  /** Undefined for the type `hmac`, which has HMAC keys only. */
  cipher?: VaultCipher;
  versions: Versions;
  hmacVersions: Versions;
  description?: VaultDescription;
}

interface ExportOptions {
  name?: string;
  mount?: string;
  /** The paths of further files. */
  description?: string;
  hmacKey?: string;
}

const VERSION = /^[1-9]\d{0,7}$/;
const HMAC_TYPE = 'hmac';

const howToMake = (route: string) =>
  `make it with "vault read -format=json transit/${route}/NAME > FILE"`;

export function readKeyExport(path: string, options: ExportOptions = {}): KeyExport {
  const data = readExport(path, 'encryption-key');
  const [, cipher] = Object.entries(VAULT_CIPHERS).find(([type]) => type === data.type) ?? [];
  if (!cipher && data.type !== HMAC_TYPE)
    throw new OperatorError(
      `${path} holds a key of another type than ${Object.keys(VAULT_CIPHERS).join(', ')} or ${HMAC_TYPE}; decrypt its values with Vault, and encrypt them here`,
    );
  const given = options.name ?? data.name;
  const name = typeof given === 'string' && fullNameOf(options.mount ?? DEFAULT_MOUNT, given);
  if (!name) throw new OperatorError(`the key's name must have ${NAME_FORM}; give one with --name`);

  const ofThisKey = (other: Fields, otherPath: string) => {
    if (other.name === data.name && other.type === data.type) return other;
    throw new OperatorError(`${otherPath} is of another key than ${path}: name or type differ`);
  };
  const hmacPath = options.hmacKey ?? (cipher ? undefined : path);
  const none: Versions = new Map();
  const versions = cipher ? versionsIn(data, path, cipher.keyBytes, 'encryption-key') : none;
  const hmacVersions =
    hmacPath === undefined
      ? none
      : versionsIn(ofThisKey(readExport(hmacPath, 'hmac-key'), hmacPath), hmacPath);
  if ([...versions].some(([version, key]) => hmacVersions.get(version)?.equals(key)))
    throw new OperatorError(
      `${path} and ${hmacPath} hold the same keys; export the first from encryption-key/NAME, and the second from hmac-key/NAME`,
    );
  const { description: about } = options;
  const description =
    about === undefined ? undefined : describedIn(ofThisKey(readDescription(about), about), about);
  return { name, cipher, versions, hmacVersions, description };
}

function readExport(path: string, kind: string): Fields {
  const data = readData(path);
  if (isFields(data.keys) && Object.keys(data.keys).length > 0) return data;
  throw new OperatorError(
    `${path} is not the export of a transit key; ${howToMake(`export/${kind}`)}`,
  );
}

function versionsIn(data: Fields, path: string, bytes = KEY_BYTES, kind = 'hmac-key'): Versions {
  const versions = Object.entries(data.keys as Fields).map(([version, text]): [number, Buffer] => {
    const material = typeof text === 'string' ? decodeBase64(text) : undefined;
    if (!VERSION.test(version) || material?.length !== bytes)
      throw new OperatorError(
        `${path} must give each version's key as ${bytes} bytes in Base64; ${howToMake(`export/${kind}`)}`,
      );
    return [Number(version), material];
  });
  return new Map(versions);
}

function readDescription(path: string): Fields {
  const data = readData(path);
  const hasVersion = typeof data.latest_version === 'number';
  if (hasVersion && VERSION.test(String(data.latest_version)) && typeof data.derived === 'boolean')
    return data;
  throw new OperatorError(`${path} is not the description of a transit key; ${howToMake('keys')}`);
}

function describedIn(data: Fields, path: string): VaultDescription {
  // The oldest keys derive in another way, or leave the nonce with the caller.
  const isTooOld =
    (data.derived && (data.kdf ?? 'hkdf_sha256') !== 'hkdf_sha256') ||
    data.convergent_encryption_version === 1;
  if (isTooOld)
    throw new OperatorError(
      `${path} describes a key whose kdf is not hkdf_sha256, or whose convergent encryption is of version 1; decrypt its values with Vault, and encrypt them here`,
    );
  const listed = Object.keys(isFields(data.keys) ? data.keys : {});
  return {
    latestVersion: data.latest_version as number,
    versions: listed.filter((version) => VERSION.test(version)).map(Number),
    isDerived: data.derived === true,
    isConvergent: data.convergent_encryption === true,
  };
}

function readData(path: string): Fields {
  const file = readJson(path);
  if (!isFields(file)) return {};
  return isFields(file.data) ? file.data : file;
}

function readJson(path: string): unknown {
  if (sizeOfInput(path) > MIB) return undefined;
  const bytes = readFileSync(path);
  // PowerShell's ">" writes UTF-16. The decoder drops either byte order mark.
  const encoding = bytes[0] === 0xff && bytes[1] === 0xfe ? 'utf-16le' : 'utf-8';
  try {
    return JSON.parse(new TextDecoder(encoding).decode(bytes));
  } catch {
    return undefined;
  }
}

import { Injectable } from '@nestjs/common';
import { createHmac, timingSafeEqual } from 'node:crypto';
import { invalid, Problem } from '../../common/base/errors';
import { LIMITS } from '../../common/base/limits';
import type { AuditEvent } from '../audit/audit-event';
import { ClientBudgets } from '../budgets/client-budgets';
import { CipherService } from '../cipher.service';
import { SharedCommit } from '../commit/shared-commit';
import { KeyStore } from '../keys/key-store';
import { type Call, type Item, withGoodItems } from './call';
import { splitVersioned } from './ciphertext';
import { type Fields, optionalNumber, requiredBytes, requiredText } from './fields';
import { ImportedKeys, type ImportedVersion } from './imported-keys';

const OWN_ALGORITHM = 'sha2-256';
const ALGORITHMS = [
  'sha1',
  ...['sha2', 'sha3'].flatMap((family) => [224, 256, 384, 512].map((bits) => `${family}-${bits}`)),
];

interface Input {
  input: Buffer;
  version: number;
}

/** What a name hashes with. */
interface Hasher {
  latestVersion: number;
  hash(inputs: Input[]): Promise<Item<Buffer>[]>;
}

/** A name hashes with the HMAC keys imported from Vault, or else with its blind index. */
@Injectable()
export class Hmacs {
  constructor(
    private readonly cipher: CipherService,
    private readonly imported: ImportedKeys,
    private readonly keys: KeyStore,
    private readonly budgets: ClientBudgets,
    private readonly commit: SharedCommit,
  ) {}

  async make(call: Call, algorithm = OWN_ALGORITHM): Promise<Item<{ hmac: string }>[]> {
    const hasher = await this.hasherOf(call, algorithm);
    const asked = optionalNumber(call.fields, 'key_version') ?? 0;
    // A described key reads as the version after Vault's last, which has no HMAC key of its own.
    const isLatest = asked === 0 || asked === call.description?.latestVersion;
    const version = isLatest ? hasher.latestVersion : asked;
    const items = call.items((fields) => ({ input: inputOf(fields), version }));
    return (await withGoodItems(items, (inputs) => hasher.hash(inputs))).map((hash) =>
      hash instanceof Problem ? hash : { hmac: `vault:v${version}:${hash.toString('base64')}` },
    );
  }

  async verify(call: Call, algorithm = OWN_ALGORITHM): Promise<Item<{ valid: boolean }>[]> {
    const hasher = await this.hasherOf(call, algorithm);
    const items = call.items((fields) => ({
      input: inputOf(fields),
      ...splitVersioned('hmac', requiredText(fields, 'hmac')),
    }));
    return withGoodItems(items, async (inputs) => {
      const hashes = await hasher.hash(inputs);
      return inputs.map(({ bytes }, at) => {
        const hash = hashes[at] as Item<Buffer>;
        if (hash instanceof Problem) return hash;
        return { valid: hash.length === bytes.length && timingSafeEqual(hash, bytes) };
      });
    });
  }

  private async hasherOf(call: Call, algorithm: string): Promise<Hasher> {
    const { origin, name } = call;
    const [hmacKeys, keys] = await Promise.all([
      this.imported.versions(origin.namespace, name, 'hmac'),
      this.imported.versions(origin.namespace, name),
    ]);
    const latest = hmacKeys.at(-1);
    const allowed = latest ? ALGORITHMS : [OWN_ALGORITHM];
    if (!allowed.includes(algorithm)) throw invalid('algorithm', `must be ${allowed.join(', ')}`);
    if (latest)
      return {
        latestVersion: latest.version,
        hash: (inputs) => this.hashAsVault(call, inputs, hmacKeys, algorithm),
      };
    if (keys.length > 0)
      call.warn(
        'This name was imported without its HMAC keys, so its HMACs differ from those that Vault gave; run "fieldkey import transit-key" with --hmac-key',
      );
    return { latestVersion: 1, hash: (inputs) => this.hashAsIndex(call, inputs) };
  }

  private hashAsIndex({ origin, name }: Call, inputs: Input[]): Promise<Item<Buffer>[]> {
    const items = inputs.map(({ input, version }) =>
      version === 1
        ? input.toString('base64')
        : invalid('key_version', 'must be 1, since no HMAC key of this name was imported'),
    );
    return withGoodItems(items, async (values) => {
      const hashes = await this.cipher.blindIndex(origin, { index: `transit/${name}`, values });
      return hashes.map((hex) => Buffer.from(hex, 'hex'));
    });
  }

  /** Charged and recorded as a blind index is. */
  private async hashAsVault(
    { origin, name }: Call,
    inputs: Input[],
    versions: ImportedVersion[],
    algorithm: string,
  ): Promise<Item<Buffer>[]> {
    await this.budgets.spend(origin, 'blind-index', inputs.length);
    const wanted = new Set(inputs.map(({ version }) => version));
    const needed = versions.filter(({ version }) => wanted.has(version));
    const found = needed.length > 0 ? await this.keys.find(needed.map(({ id }) => id)) : [];
    const keyOf = new Map(needed.map(({ version }, at) => [version, found[at]?.key]));
    const target = `transit/${name}`;
    await this.commit.append(
      needed
        .filter(({ version }) => keyOf.get(version))
        .map(({ id }): AuditEvent => ({
          origin,
          operation: 'blind-index',
          outcome: 'ok',
          cipherId: id,
          target,
        })),
    );
    return inputs.map(({ input, version }) => {
      const key = keyOf.get(version);
      if (key)
        return createHmac(algorithm.replace('sha2-', 'sha'), key.material).update(input).digest();
      return keyOf.has(version)
        ? new Problem('key_destroyed', 'The imported HMAC key was destroyed; use another name')
        : new Problem('key_not_found', 'This version of the HMAC key was not imported');
    });
  }
}

function inputOf(fields: Fields): Buffer {
  return requiredBytes(fields, 'input', LIMITS.valueBytes);
}

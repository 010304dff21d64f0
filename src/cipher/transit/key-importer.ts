import { Injectable } from '@nestjs/common';
import { isDeepStrictEqual } from 'node:util';
import type { ClientOrigin } from '../../common/access/origin';
import { OperatorError } from '../../common/base/errors';
import { VAULT_HMAC_SCHEME } from '../../crypto/vault-value';
import type { AuditEvent } from '../audit/audit-event';
import { type FoundKey, KeyStore, type NewKey } from '../keys/key-store';
import { ImportedKeys, type KeyKind, numbersOf } from './imported-keys';
import type { KeyExport, VaultDescription, Versions } from './key-export';
import { CORRECTION, KeyUsage } from './key-usage';
import type { TransitName } from './transit-name.entity';
import { TransitNames } from './transit-names';

export interface ImportChoices {
  derived?: boolean;
  acceptNonConvergent?: boolean;
}

const OUTCOMES = ['imported', 'corrected', 'replaced', 'skipped', 'destroyed'] as const;
type Outcome = (typeof OUTCOMES)[number];
/** The versions, by what became of them. */
export type Outcomes = Record<Outcome, number[]>;

export interface ImportReport {
  isDerived: boolean;
  keys: Outcomes;
  hmacKeys: Outcomes;
  hasHmacKeys: boolean;
  /** Versions that the description lists, and that neither the file nor the store has. */
  missing: number[];
  description?: TransitName;
}

type Held = Map<number, FoundKey>;

interface Step extends NewKey {
  version: number;
  outcome: Outcome;
}

/** Stores the files that were read from Vault. It checks everything before it changes anything. */
@Injectable()
export class KeyImporter {
  constructor(
    private readonly keys: KeyStore,
    private readonly imported: ImportedKeys,
    private readonly names: TransitNames,
    private readonly usage: KeyUsage,
  ) {}

  async import(
    origin: ClientOrigin,
    file: KeyExport,
    choices: ImportChoices,
  ): Promise<ImportReport> {
    const { namespace } = origin;
    const { name, cipher, versions, hmacVersions } = file;
    const stored = await this.names.find(namespace, name);
    const held = await this.held(namespace, name, 'key');
    const heldHmac = await this.held(namespace, name, 'hmac');
    const known = [...held.keys(), ...versions.keys(), ...hmacVersions.keys()];
    const description = describe({ namespace, name }, file.description, stored, known, choices);
    const isDerived = description ? description.isDerived === 1 : (choices.derived ?? false);

    const stepsOf = (kind: KeyKind, given: Versions, present: Held, scheme: number) =>
      [...given].map(([version, material]): Step => {
        const id = this.imported.idOf(namespace, name, version, kind);
        const key = { scheme, material };
        const outcome = outcomeOf(key, present.get(version));
        return { id, namespace, subjectHash: null, expiresAt: null, key, version, outcome };
      });
    const steps = cipher
      ? stepsOf('key', versions, held, isDerived ? cipher.derived : cipher.plain)
      : [];
    const hmacSteps = stepsOf('hmac', hmacVersions, heldHmac, VAULT_HMAC_SCHEME);

    const isSwapped = steps.some(({ version, key }) => holds(heldHmac.get(version), key.material));
    if (
      isSwapped &&
      (hmacSteps.length === 0 || steps.some(({ outcome }) => outcome === 'destroyed'))
    )
      throw new OperatorError(
        'the file holds the HMAC keys of this name, so nothing was imported; give the export of encryption-key, and that of hmac-key with --hmac-key',
      );
    await this.assertReplaceable(namespace, steps, held, 'key');
    // Whatever was hashed with an encryption key was not Vault's answer.
    if (!isSwapped) await this.assertReplaceable(namespace, hmacSteps, heldHmac, 'HMAC key');

    // First, so that a convergent name never has its keys and still encrypts.
    const isUsable = [...steps, ...hmacSteps].some(({ outcome }) => outcome !== 'destroyed');
    if (description && isUsable && !isDeepStrictEqual(description, { ...stored }))
      await this.names.save(origin, description);
    return {
      isDerived,
      keys: await this.apply(origin, steps, `${name}:v`),
      hmacKeys: await this.apply(origin, hmacSteps, `${name}:hmac:v`),
      hasHmacKeys: heldHmac.size + hmacSteps.length > 0,
      missing: (file.description?.versions ?? []).filter((v) => !versions.has(v) && !held.has(v)),
      description: isUsable ? description : stored,
    };
  }

  private async held(namespace: string, name: string, kind: KeyKind): Promise<Held> {
    const versions = await this.imported.versions(namespace, name, kind);
    const found = versions.length > 0 ? await this.keys.find(versions.map(({ id }) => id)) : [];
    return new Map(versions.map(({ version }, at) => [version, found[at] as FoundKey]));
  }

  /** A version that was used shows the stored key to be right, unless the file has that version too. */
  private async assertReplaceable(namespace: string, steps: Step[], held: Held, what: string) {
    const clash = steps.find(({ outcome }) => outcome === 'replaced');
    if (!clash) return;
    for (const [version, found] of held) {
      const step = steps.find((candidate) => candidate.version === version);
      if (step && holds(found, step.key.material)) continue;
      const wasUsed = await this.usage.wasUsed(namespace, found.row.id);
      if (wasUsed === false) continue;
      const use = wasUsed ? 'it has been used' : 'the pruned trail cannot show that it is unused';
      throw new OperatorError(
        `another ${what} has this name and version ${clash.version} in the namespace, and ${use}, so nothing was imported; give this one its own with --name`,
      );
    }
  }

  private async apply(origin: ClientOrigin, steps: Step[], label: string): Promise<Outcomes> {
    const having = (...outcomes: Outcome[]) =>
      steps.filter(({ outcome }) => outcomes.includes(outcome));
    const event = ({ id, version, outcome }: Step): AuditEvent => ({
      origin,
      operation: 'keys.import',
      outcome: 'ok',
      cipherId: id,
      target: `${label}${version}`.slice(-128),
      reason: outcome === 'corrected' ? CORRECTION : undefined,
    });
    const [added, changed] = [having('imported'), having('corrected', 'replaced')];
    await this.keys.add(added, added.map(event));
    if (changed.length > 0) await this.keys.replace(changed, changed.map(event));
    const entries = OUTCOMES.map((outcome) => [outcome, numbersOf(having(outcome))]);
    return Object.fromEntries(entries) as Outcomes;
  }
}

function holds(found: FoundKey | undefined, material: Buffer): boolean {
  return found?.key?.material.equals(material) ?? false;
}

function outcomeOf({ scheme, material }: NewKey['key'], found?: FoundKey): Outcome {
  if (!found) return 'imported';
  if (found.row.state !== 'live') return 'destroyed';
  if (!holds(found, material)) return 'replaced';
  // An export does not say whether a key is derived, so a wrong guess must be curable.
  return found.key?.scheme === scheme ? 'skipped' : 'corrected';
}

/** An earlier description, and a waiver, hold for a later import that does not repeat them. */
function describe(
  key: Pick<TransitName, 'namespace' | 'name'>,
  given: VaultDescription | undefined,
  stored: TransitName | undefined,
  versions: number[],
  { derived, acceptNonConvergent }: ImportChoices,
): TransitName | undefined {
  const known =
    given ??
    (stored && {
      latestVersion: stored.latestVersion - 1,
      isDerived: stored.isDerived === 1,
      isConvergent: stored.convergence !== 'none',
    });
  if (!known && acceptNonConvergent)
    throw new OperatorError('--accept-non-convergent needs --description');
  if (!known) return undefined;
  if (derived && !known.isDerived)
    throw new OperatorError(
      "the key's description says that it is not derived; leave out --derived, or give the right one with --description",
    );
  const isWaived = acceptNonConvergent === true || stored?.convergence === 'waived';
  return {
    ...key,
    latestVersion: Math.max(known.latestVersion, ...versions) + 1,
    isDerived: Number(known.isDerived),
    convergence: !known.isConvergent ? 'none' : isWaived ? 'waived' : 'expected',
  };
}

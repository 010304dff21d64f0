import type { Command } from 'commander';
import { Namespaces } from '../cipher/erasure/namespaces';
import { ImportedKeys, liveOf, numbersOf } from '../cipher/transit/imported-keys';
import { readKeyExport } from '../cipher/transit/key-export';
import {
  type ImportChoices,
  type ImportReport,
  KeyImporter,
  type Outcomes,
} from '../cipher/transit/key-importer';
import { KeyUsage, type Usage } from '../cipher/transit/key-usage';
import { fullNameOf, withoutMount } from '../cipher/transit/name';
import { checkName } from '../common/access/name';
import { OperatorError } from '../common/base/errors';
import { Settings } from '../common/config/settings';
import { DEFAULT_MOUNT, trimMount } from '../common/config/transit-mounts';
import { cipherSide } from './locations';
import { jsonOption, note, report, type ReportOptions, table } from './output';
import { run } from './run';

interface KeyOptions extends ReportOptions {
  namespace: string;
  mount: string;
}

interface ImportOptions extends KeyOptions, ImportChoices {
  name?: string;
  description?: string;
  hmacKey?: string;
}

interface DestroyOptions extends KeyOptions {
  hmacKeys?: boolean;
  force?: boolean;
}

/** Comes after the import commands, to which it adds one. */
export function addTransitKeyCommands(program: Command): void {
  (program.commands.find((command) => command.name() === 'import') as Command)
    .command('transit-key <file>')
    .description("wrap every version of a key from Vault's JSON export; safe to run again")
    .requiredOption('--namespace <namespace>', 'of the clients that will decrypt')
    .option('--description <file>', 'the output of "vault read -format=json transit/keys/NAME"')
    .option('--hmac-key <file>', "the export of hmac-key, so that HMACs stay Vault's")
    .option(
      '--accept-non-convergent',
      'let a convergent key encrypt, with a new ciphertext each time',
    )
    .option('--derived', 'without --description: the key was created with derived=true')
    .option('--name <name>', 'the name that clients will use, if not the one in the file')
    .option('--mount <path>', 'the path that clients will use', trimMount, DEFAULT_MOUNT)
    .addOption(jsonOption())
    .action(importKey);

  program
    .command('transit-key')
    .description('manage a key imported from Vault')
    .command('destroy <name>')
    .description('show the use of each version and destroy them; what was not rewrapped is lost')
    .requiredOption('--namespace <namespace>', 'that it was imported into')
    .option('--mount <path>', 'that it was imported at', trimMount, DEFAULT_MOUNT)
    .option('--hmac-keys', 'destroy its HMAC keys too')
    .option('--force', 'really do it')
    .addOption(jsonOption())
    .action(destroyKey);
}

function importKey(file: string, options: ImportOptions): Promise<void> {
  const { namespace, mount } = options;
  checkName(namespace, 'a namespace');
  const key = readKeyExport(file, options);
  const { name } = key;
  return run(
    { operation: 'keys.import', locations: cipherSide(), mayCreate: true },
    async ({ app, origin, record }) => {
      if (!app.get(Settings).transitMounts.includes(mount))
        throw new OperatorError(
          'this mount is not in FIELDKEY_TRANSIT_MOUNTS; check its spelling, or add it there, for this command too',
        );
      await record(namespace);
      const result = await app.get(KeyImporter).import({ ...origin, namespace }, key, options);
      const { isDerived: derived, keys, hmacKeys, description } = result;
      const { replaced, ...others } = keys;
      const kind = derived ? 'derived' : 'not derived';
      const where = `--namespace ${namespace}${mount === DEFAULT_MOUNT ? '' : ` --mount ${mount}`}`;
      report(
        options,
        {
          name,
          namespace,
          derived,
          ...others,
          ...(replaced.length > 0 && { replaced }),
          ...(key.hmacVersions.size > 0 && { hmacKeys }),
          latestVersion: description?.latestVersion,
        },
        ...describeOutcomes(keys, name, `, as ${kind}`),
        keys.corrected.length > 0 && `Marked ${versionsOf(name, keys.corrected)} as ${kind}.`,
        ...describeOutcomes(hmacKeys, `the HMAC key of ${name}`),
        description !== undefined &&
          `New values carry version ${description.latestVersion}, and the key reads as that version.`,
        keys.destroyed.length < key.versions.size &&
          'Its values share this key, so they cannot be erased one by one until you rewrap them\n' +
            `and run "fieldkey transit-key destroy ${withoutMount(name)} ${where}".\n` +
            `Check that a value decrypts, then delete ${file}: it holds the key in the clear.`,
        key.hmacVersions.size > 0 &&
          `Check an HMAC against Vault's, then delete ${options.hmacKey ?? file}: it holds the key in the clear.`,
      );
      const own = (await app.get(Namespaces).list()).find((each) => each.name === namespace);
      if (!own?.clients.length)
        note(
          `warning: the namespace ${namespace} has no client, so nobody can use this key yet; check its spelling with "fieldkey namespace list"`,
        );
      if (key.cipher) for (const warning of warningsOf(result, name)) note(`warning: ${warning}`);
      const destroyed = [...new Set([...keys.destroyed, ...hmacKeys.destroyed])];
      if (destroyed.length > 0)
        throw new OperatorError(
          `left out ${versionsOf(name, destroyed)}: a destroyed key does not come back under its name; give another with --name`,
        );
    },
  );
}

function describeOutcomes({ imported, replaced, skipped }: Outcomes, name: string, how = '') {
  return [
    imported.length > 0 && `Imported ${versionsOf(name, imported)}${how}.`,
    replaced.length > 0 &&
      `Replaced ${versionsOf(name, replaced)}${how}. The former key was another one, and had never been of use.`,
    skipped.length > 0 && `Already had ${versionsOf(name, skipped)}.`,
  ];
}

function warningsOf({ description, hasHmacKeys, missing }: ImportReport, name: string): string[] {
  return [
    !description &&
      'if the key is convergent, new values under its name are no longer deterministic, and lookups by ciphertext will miss; give --description',
    !description &&
      'the key reads as latest_version 1, so a rewrap job that takes the rows below the latest version finds none; give --description',
    !hasHmacKeys &&
      'hmac under this name gives other values than Vault did; if you have stored any, give --hmac-key',
    description?.convergence === 'expected' &&
      'the key is convergent, so its name decrypts but refuses to encrypt or rewrap; move lookups by ciphertext to a blind index, then run this again with --accept-non-convergent',
    missing.length > 0 &&
      `the export lacks ${versionsOf(name, missing)}, whose values will not decrypt; export and import the whole key`,
  ].filter((warning) => warning !== false);
}

function destroyKey(given: string, options: DestroyOptions): Promise<void> {
  const { namespace } = options;
  checkName(namespace, 'a namespace');
  const name = fullNameOf(options.mount, given) ?? '';
  return run({ operation: 'shred', locations: cipherSide() }, async ({ app, origin }) => {
    const keys = app.get(ImportedKeys);
    const all = await keys.versions(namespace, name);
    const allHmac = await keys.versions(namespace, name, 'hmac');
    if (all.length + allHmac.length === 0)
      throw new OperatorError(`no key of this name was imported into the namespace ${namespace}`);
    const [live, liveHmac] = [liveOf(all), liveOf(allHmac)];
    const doomedHmac = options.hmacKeys ? liveHmac : [];
    const versions = [];
    for (const { id, version } of live)
      versions.push({ version, ...(await app.get(KeyUsage).of(namespace, id)) });
    const doomed = [
      live.length > 0 && versionsOf(name, numbersOf(live)),
      doomedHmac.length > 0 && versionsOf(`the HMAC key of ${name}`, numbersOf(doomedHmac)),
    ]
      .filter(Boolean)
      .join(' and ');
    if (doomed && !options.force) {
      report(options, { name, namespace, destroyed: [], versions }, ...describeUsage(versions));
      throw new OperatorError(
        `this would destroy ${doomed}, and every value not yet rewrapped; add --force to do it`,
      );
    }
    await keys.destroy({ ...origin, namespace }, name, [...live, ...doomedHmac]);
    const undoable = doomed !== '' && (await keys.hasUndoWindow(namespace));
    const destroyedHmacKeys = options.hmacKeys && numbersOf(doomedHmac);
    report(
      options,
      { name, namespace, destroyed: numbersOf(live), undoable, versions, destroyedHmacKeys },
      ...describeUsage(versions),
      doomed
        ? `Destroyed ${doomed}. Delete the key in Vault too.`
        : `${name} ${all.length > 0 ? 'was already destroyed' : 'has no encryption key'}.`,
      liveHmac.length > doomedHmac.length &&
        'Its HMAC keys stay, so that stored HMACs still match; --hmac-keys destroys them.',
      undoable &&
        'It decrypts nothing now, but can be brought back until the undo window ends; see "fieldkey erasure list".',
    );
  });
}

function describeUsage(versions: (Usage & { version: number })[]): (string | false)[] {
  const rows = versions.map(({ version, rewrapped, lastRewrappedAt, lastReadAt }) => [
    version,
    rewrapped,
    lastRewrappedAt ?? 'never',
    lastReadAt ?? 'never',
  ]);
  return [
    rows.length > 0 && table([['VERSION', 'REWRAPPED', 'LAST REWRAPPED', 'LAST READ'], ...rows]),
    versions.some(({ isComplete }) => !isComplete) &&
      'The audit trail was pruned since the import, so earlier rewraps and reads are not counted.',
  ];
}

function versionsOf(name: string, versions: number[]): string {
  return `${versions.length === 1 ? 'version' : 'versions'} ${versions.join(', ')} of ${name}`;
}

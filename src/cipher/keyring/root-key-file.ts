import { existsSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import type { Settings } from '../../common/config/settings';
import { createPrivateFile, replacePrivateFile, syncToDisk } from '../../common/files/private-file';
import { LocalKey } from './providers/local';
import type { RootKey } from './root-key';
import { formatRootKeys, readRootKeys } from './root-source';

/** The `root.key` that fieldkey keeps itself. Change it only under the keyring's lock. */
export class RootKeyFile {
  readonly path = join(this.settings.dataDirectory, 'root.key');
  /** Names a key that a rotation has made, for as long as it has sealed nothing. */
  private readonly unusedMark = `${this.path}.unused`;

  constructor(private readonly settings: Settings) {}

  async keys(): Promise<RootKey[]> {
    if (!existsSync(this.path)) return [];
    return readRootKeys(this.settings, { from: 'data-directory', path: this.path });
  }

  /** Any other key in the file may have sealed a backup, whatever its place. */
  async unusedKey(): Promise<LocalKey> {
    const [first] = await this.keys();
    const marked = existsSync(this.unusedMark) && readFileSync(this.unusedMark, 'utf8');
    return first instanceof LocalKey && first.fingerprint === marked ? first : LocalKey.generate();
  }

  async putFirst(key: RootKey): Promise<void> {
    if (isInline(key)) replacePrivateFile(this.unusedMark, key.fingerprint);
    replacePrivateFile(this.path, formatRootKeys(key, ...(await this.keys())));
  }

  /** Call before the commit: a mark that is lost only costs another new key. */
  markUsed(): void {
    rmSync(this.unusedMark, { force: true });
    syncToDisk(dirname(this.path));
  }

  /** The others get a file each, because older backups open with nothing else. */
  async keepOnly(current: RootKey): Promise<string[]> {
    const others = (await this.keys()).filter((key) => key.label !== current.label);
    const files = others.filter(isInline).map((key) => {
      const file = `${this.path}.retired-${key.fingerprint}`;
      createPrivateFile(file, formatRootKeys(key));
      return file;
    });
    replacePrivateFile(this.path, formatRootKeys(current));
    // Temporary files left by a kill in the middle of a write hold former keys too.
    for (const draft of this.siblingFiles(/^(\.[\w-]+)?\.[0-9a-f-]{36}\.tmp$/)) rmSync(draft);
    return [...new Set(files)];
  }

  retiredFiles(): string[] {
    return this.siblingFiles(/^\.retired-[0-9a-f]{16}$/);
  }

  private siblingFiles(suffix: RegExp): string[] {
    const [folder, own] = [dirname(this.path), basename(this.path)];
    return (existsSync(folder) ? readdirSync(folder) : [])
      .filter((name) => name.startsWith(own) && suffix.test(name.slice(own.length)))
      .map((name) => join(folder, name));
  }
}

/** Whether the source holds the key itself, and not its URL. */
export function isInline(key: RootKey | undefined): key is LocalKey {
  return key instanceof LocalKey && key.url === undefined;
}

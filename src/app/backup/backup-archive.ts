import { createHash } from 'node:crypto';
import { chmodSync, createReadStream, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import * as tar from 'tar';
import { OperatorError } from '../../common/base/errors';
import { formatTime } from '../../common/base/time';
import { sizeOfInput } from '../../common/files/input-file';
import { OWNER_ONLY } from '../../common/files/private-file';
import { isWriteFailure } from './scratch-folder';

// A backup is a tar file of the databases and a manifest with their checksums.

export const STORE_NAMES = ['keys', 'users'] as const;
export type StoreName = (typeof STORE_NAMES)[number];

/** The SQLite files of an embedded store. A cipher service has no users file. */
export type StoreFiles = { keys: string; users?: string };

interface Manifest {
  format: number;
  createdAt: string;
  sha256: Partial<Record<StoreName, string>>;
}

const FORMAT = 1;
const MANIFEST = 'manifest.json';

export function fileIn(folder: string, store: StoreName): string {
  return join(folder, `${store}.db`);
}

export async function pack(folder: string, stores: StoreName[], archive: string): Promise<void> {
  const manifest: Manifest = { format: FORMAT, createdAt: formatTime(Date.now()), sha256: {} };
  for (const store of stores) {
    chmodSync(fileIn(folder, store), OWNER_ONLY);
    manifest.sha256[store] = await checksum(fileIn(folder, store));
  }
  writeFileSync(join(folder, MANIFEST), JSON.stringify(manifest));
  const members = [MANIFEST, ...stores.map((store) => fileIn('', store))];
  await tar.create({ file: archive, cwd: folder, mode: OWNER_ONLY }, members);
}

export async function unpack(archive: string, folder: string): Promise<Manifest> {
  sizeOfInput(archive);
  const members = [MANIFEST, ...STORE_NAMES.map((store) => fileIn('', store))];
  const damaged = new OperatorError(`${archive} is damaged or not a fieldkey backup; try another`);
  let manifest: Manifest;
  try {
    await extract(archive, folder, members);
    manifest = JSON.parse(readFileSync(join(folder, MANIFEST), 'utf8')) as Manifest;
    if (manifest.format > FORMAT)
      throw new OperatorError(
        `${archive} was made by a newer release of fieldkey; upgrade this one`,
      );
    for (const store of STORE_NAMES) {
      const expected = manifest.sha256[store];
      if (store === 'users' && expected === undefined) continue;
      if ((await checksum(fileIn(folder, store))) !== expected) throw damaged;
      chmodSync(fileIn(folder, store), OWNER_ONLY);
    }
  } catch (error) {
    throw error instanceof OperatorError || isWriteFailure(error) ? error : damaged;
  }
  return manifest;
}

/** Writes synchronously, or tar would go on writing after an error, while the folder is removed. */
async function extract(archive: string, folder: string, members: string[]): Promise<void> {
  const unpacker = tar.extract({
    sync: true,
    cwd: folder,
    strict: true,
    preserveOwner: false,
    filter: (path, entry) => members.includes(path) && 'type' in entry && entry.type === 'File',
  });
  let failure: Error | undefined;
  unpacker.on('error', (error: Error) => (failure ??= error));
  for await (const chunk of createReadStream(archive)) {
    unpacker.write(chunk as Buffer);
    if (failure) break;
  }
  if (!failure) unpacker.end();
  if (failure) throw failure;
}

async function checksum(path: string): Promise<string> {
  const hash = createHash('sha256');
  await pipeline(createReadStream(path), hash);
  return hash.digest('hex');
}

import { readFileSync } from 'node:fs';
import { SCOPES } from '../access/caller';
import type { ClientAdmin } from '../access/client-admin';
import type { ClientRow } from '../access/client.entity';
import { hashToken, newToken } from '../access/token';
import { serviceOrigin } from '../audit/audit-event';
import { OperatorError } from '../platform/errors';
import { createPrivateFile, makePrivateDirectory } from '../platform/private-file';

/** A new embedded store gets one, so that it can be tried at once. */
export async function createFirstClient(
  clients: ClientAdmin,
  folder: string,
  file: string,
): Promise<void> {
  // The file comes first, so that a crash cannot leave a client whose token nobody has.
  makePrivateDirectory(folder);
  createPrivateFile(file, `${newToken()}\n`);
  const token = readToken(file);
  if (!/^fk_[\w-]{43}$/.test(token))
    throw new OperatorError(`${file} does not hold a token made by fieldkey; remove it`);
  const client = { name: 'default', scopes: [...SCOPES] };
  await clients.create(serviceOrigin(null), client, token).catch(async (error: unknown) => {
    // An instance that started at the same moment has made it, from the same file.
    if ((await clients.list()).length === 0) throw error;
  });
}

/** False once that client is revoked or rotated, or the file is put out of reach. */
export function holdsCurrentToken(rows: ClientRow[], file: string): boolean {
  try {
    const fileHash = hashToken(readToken(file));
    return rows.some(({ tokenHash }) => tokenHash === fileHash);
  } catch {
    return false;
  }
}

function readToken(file: string): string {
  return readFileSync(file, 'utf8').trim();
}

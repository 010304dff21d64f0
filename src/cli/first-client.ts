import { readFileSync } from 'node:fs';
import { SCOPES } from '../access/caller';
import type { ClientAdmin } from '../access/client-admin';
import { newToken } from '../access/token';
import { serviceOrigin } from '../audit/audit-event';
import { OperatorError } from '../platform/errors';
import { createPrivateFile, makePrivateDirectory } from '../platform/private-file';

export async function createFirstClient(
  clients: ClientAdmin,
  folder: string,
  file: string,
): Promise<void> {
  // The file comes first, so that a crash cannot leave a client whose token nobody has.
  makePrivateDirectory(folder);
  createPrivateFile(file, `${newToken()}\n`);
  const token = readFileSync(file, 'utf8').trim();
  if (!/^fk_[\w-]{43}$/.test(token))
    throw new OperatorError(`${file} does not hold a token made by fieldkey; remove it`);
  const client = { name: 'default', scopes: [...SCOPES] };
  await clients.create(serviceOrigin(null), client, token).catch(async (error: unknown) => {
    // An instance that started at the same moment has made it, from the same file.
    if ((await clients.list()).length === 0) throw error;
  });
}

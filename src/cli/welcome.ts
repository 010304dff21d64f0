import { readFileSync } from 'node:fs';
import { isAbsolute, join, relative } from 'node:path';
import type { Server } from '../app/server';
import { ClientAdmin } from '../cipher/clients/client-admin';
import type { ClientRow } from '../cipher/clients/client.entity';
import { describeSource } from '../cipher/keyring/root-key';
import { FIRST_RUN_SCOPES } from '../common/access/caller';
import { serviceOrigin } from '../common/access/origin';
import { hashToken, newToken } from '../common/access/token';
import { OperatorError } from '../common/base/errors';
import type { Settings } from '../common/config/settings';
import { createPrivateFile, makePrivateDirectory } from '../common/files/private-file';
import { table } from './output';

/** Gives a new embedded store its first client, and says where things are. Holds no secret. */
export async function welcome({ app, url }: Server, settings: Settings): Promise<string> {
  const { keys, users } = app.stores;
  const tokenFile = join(settings.dataDirectory, 'token');
  const rows: string[][] = [];
  let advice = '';
  if (keys) {
    const clients = app.get(ClientAdmin);
    const isEmbedded = keys.location.file !== undefined;
    let clientRows = await clients.list();
    if (isEmbedded && clientRows.length === 0) {
      await createFirstClient(clients, settings.dataDirectory, tokenFile);
      clientRows = await clients.list();
    }
    rows.push(['Key database', keys.description]);
    rows.push(['Root key', describeSource(settings.rootKey)]);
    advice =
      'Back up the root key, apart from the databases. Without it, nothing can be decrypted.\n';
    if (isEmbedded && holdsCurrentToken(clientRows, tokenFile)) {
      rows.push(['Client token', tokenFile]);
      advice += `\nTry:\n${sampleRequest(url, tokenFile)}\n`;
    } else if (clientRows.length === 0) {
      advice += '\nMake a client: fieldkey client create NAME --scopes encrypt,decrypt\n';
    }
  }
  if (users) rows.push(['Users database', users.description], ['Console', `${url}/console`]);
  rows.push(['API reference', `${url}/docs`]);
  return `\nfieldkey is listening on ${url}\n\n${table(rows.map((row) => ['', ...row]))}\n\n${advice}`;
}

function sampleRequest(url: string, tokenFile: string): string {
  const nearby = relative(process.cwd(), tokenFile);
  const path = nearby.startsWith('..') || isAbsolute(nearby) ? tokenFile : nearby;
  const quoted = /^[\w./-]+$/.test(path) ? path : `'${path.replaceAll("'", `'\\''`)}'`;
  return `  curl ${url}/encrypt -H "Authorization: Bearer $(cat ${quoted})" -H 'Content-Type: application/json' -d '{"data":"朱晔"}'`;
}

/** A new embedded store gets a client, so that it can be tried at once. */
async function createFirstClient(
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
  const client = { name: 'default', scopes: FIRST_RUN_SCOPES };
  await clients.create(serviceOrigin(null), client, token).catch(async (error: unknown) => {
    // An instance that started at the same moment has made it, from the same file.
    if ((await clients.list()).length === 0) throw error;
  });
}

/** False once that client is revoked or rotated, or the file cannot be read. */
function holdsCurrentToken(rows: ClientRow[], file: string): boolean {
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

import { isAbsolute, join, relative } from 'node:path';
import type { Server } from '../app/server';
import { ClientAdmin } from '../cipher/clients/client-admin';
import { describeSource } from '../cipher/keyring/root-key';
import type { Settings } from '../common/config/settings';
import { createFirstClient, holdsCurrentToken } from './first-client';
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

import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { FieldkeyClient } from '../../../src/sdk/client';
import { send } from '../../support/http';
import { onCleanUp } from '../../support/resources';
import { CIPHER_SCOPES, Store } from '../../support/store';

/** A service whose namespace `kept` has a lease time, and whose namespace `app` has none. */
export async function startService() {
  const store = await Store.create();
  const tokens = {};
  for (const name of ['app', 'kept'])
    tokens[name] = await store.client(name, `${CIPHER_SCOPES},lease,hold`);
  await store.json('namespace set kept --lease-time 10m');
  const server = await store.serve();
  const connect = (name, options) => {
    const client = new FieldkeyClient({
      url: server.url,
      token: tokens[name],
      retries: 0,
      ...options,
    });
    onCleanUp(() => client.close());
    return client;
  };
  return { store, server, connect };
}

/** Passes requests on and notes them. It can be down, and can hold back a request or its answer. */
export async function startRelay(target) {
  const relay = { requests: [], isDown: false, edit: (answer) => answer };
  const gates = new Map();
  const passGate = (name) => {
    const gate = gates.get(name);
    gates.delete(name);
    return gate && new Promise(gate);
  };
  const server = createServer(async (request, response) => {
    const { method, url: path, headers } = request;
    const body = await text(request);
    relay.requests.push({ path, body });
    if (relay.isDown) return response.writeHead(503).end();
    await passGate(`request ${path}`);
    const answer = await send(target + path, { method, headers, body });
    await passGate(`answer ${path}`);
    response.writeHead(answer.status).end(JSON.stringify(relay.edit(answer.body)));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onCleanUp(() => server.close().closeAllConnections());
  return Object.assign(relay, {
    url: `http://127.0.0.1:${server.address().port}`,
    /** Resolves when the next such request or answer has been stopped, with what lets it go. */
    hold: (name) => new Promise((resolve) => gates.set(name, resolve)),
  });
}

/** Each value, or the code of its refusal. */
export async function opened(client, values, more) {
  const results = await client.open(values.map((sealed) => ({ sealed, ...more })));
  return results.map(({ data, error }) => data ?? error.code);
}

import { readFileSync } from 'node:fs';
import { Store } from './store';

/** What `fieldkey/testing` gives, without the cost of a new process. See jest.config.js. */
export async function startFieldkey() {
  const store = await Store.create({ dialect: 'sqlite' });
  const { url, stop } = await store.serve();
  return { url, token: readFileSync(store.path('token'), 'utf8').trim(), stop };
}

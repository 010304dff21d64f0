import { SCOPES } from '../../src/common/access/caller';
import { Store } from './store';

/** What `fieldkey/testing` gives, without the cost of a new process. See jest.config.js. */
export async function startFieldkey() {
  const store = await Store.create({ dialect: 'sqlite' });
  const token = await store.client('default', SCOPES.join());
  const { url, stop } = await store.serve();
  return { url, token, stop };
}

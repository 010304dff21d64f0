// An OIDC provider on loopback, for the page at the address given. A person's name lists their groups.
import { generateKeyPairSync, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import Provider from 'oidc-provider';

const [redirectUri, secret] = process.argv.slice(2);
const server = createServer().listen(0, '127.0.0.1');
await once(server, 'listening');
const url = `http://127.0.0.1:${server.address().port}`;
const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });

const provider = new Provider(url, {
  clients: [
    { client_id: 'public', token_endpoint_auth_method: 'none', redirect_uris: [redirectUri] },
    { client_id: 'confidential', client_secret: secret, redirect_uris: [redirectUri] },
  ],
  jwks: { keys: [privateKey.export({ format: 'jwk' })] },
  cookies: { keys: [randomUUID()] },
  pkce: { required: () => true },
  claims: { openid: ['sub'], groups: ['groups'] },
  conformIdTokenClaims: false,
  // The package's own pages load a font from the internet.
  features: { devInteractions: { enabled: false } },
  renderError: (context, details) => (context.body = details),
  findAccount: (_, sub) => ({ accountId: sub, claims: () => ({ sub, groups: sub.split('+') }) }),
});

async function interact(request, response) {
  const name = new URL(request.url, url).searchParams.get('name');
  if (name === null)
    return response.setHeader('content-type', 'text/html').end('<form><input name="name"></form>');
  if (name === '')
    return provider.interactionFinished(request, response, { error: 'access_denied' });
  const { params } = await provider.interactionDetails(request, response);
  const grant = new provider.Grant({ accountId: name, clientId: params.client_id });
  grant.addOIDCScope(params.scope);
  const result = { login: { accountId: name }, consent: { grantId: await grant.save() } };
  return provider.interactionFinished(request, response, result);
}

const serve = provider.callback();
server.on('request', (request, response) =>
  (request.url.startsWith('/interaction/') ? interact : serve)(request, response),
);
console.error(`listening on ${url}`);

// One cluster and one release, taken from the manual's first command to its upgrade, in order.
import { randomBytes } from 'node:crypto';
import { existsSync, readFileSync, symlinkSync } from 'node:fs';
import { Agent } from 'node:https';
import { join } from 'node:path';
import { parse } from 'yaml';
import { VERSION } from '../../src/common/base/package';
import { makeAuthority } from '../support/certificates';
import { caller, outcome } from '../support/http';
import { Mariadb } from '../support/mariadb';
import { Postgres } from '../support/postgres';
import { ROOT } from '../support/process';
import { eventually, sleep, times } from '../support/resources';
import { IDENTITY, PASSWORD } from '../support/user-service';
import { Cluster } from './cluster';
import { Node } from './node';

const CHART = 'deploy/helm/fieldkey';
const IMAGE = 'registry.invalid/fieldkey';
const PAGE = readFileSync(join(ROOT, 'docs/kubernetes.md'), 'utf8');
const blocks = (language) =>
  [...PAGE.matchAll(new RegExp(`^\`\`\`${language}\n(.*?)^\`\`\``, 'gms'))].map(([, text]) => text);
const [, MAKE_SECRETS, INSTALL, RUN_POD] = blocks('sh');
const [VALUES, POD] = blocks('yaml');

const newToken = () => `fk_${randomBytes(32).toString('base64url')}`;
const component = (name) => ({ 'app.kubernetes.io/component': name });

let cluster, node, postgres, ca, token;

beforeAll(async () => {
  [cluster, postgres] = await Promise.all([Cluster.start(), Postgres.create()]);
  node = new Node(cluster);
  symlinkSync(join(ROOT, 'deploy'), join(cluster.folder, 'deploy'));
});

async function newDatabase(name) {
  await postgres.query(`CREATE ROLE ${name} LOGIN`);
  await postgres.query(`CREATE DATABASE ${name} OWNER ${name}`);
  return `postgres://${name}@127.0.0.1:${postgres.port}/${name}`;
}

function createSecret(namespace, name, data) {
  const stringData = Object.fromEntries(
    Object.entries(data).map(([key, value]) => [key, `${value}`]),
  );
  const path = `/api/v1/namespaces/${namespace}/secrets`;
  return cluster.api.ok('POST', path, { metadata: { name }, stringData });
}

/** Adds what the pods said to a failure. */
const helm = (script) =>
  cluster.shell(script, { IMAGE }).catch(({ message }) => {
    throw new Error(
      [message, node.lastError, ...node.pods.slice(-3).map(({ run }) => run.stderr)].join('\n'),
    );
  });

const upgrade = (flags, chart = CHART) => helm(`${INSTALL.replace(CHART, chart).trim()} ${flags}`);

function service(name, bearer, options = { ca }) {
  const servername = `${name}.fieldkey.svc`;
  return caller(`https://${node.hosts[servername]}:3000`, bearer, { servername, ...options });
}

/** Callers that never retry, on connections that are kept and on new ones. Ends with the old pods. */
async function expectNoFailureDuring(replacePods) {
  const old = node.serving('fieldkey', component('cipher'));
  const [failures, values] = [[], []];
  let isRunning = true;
  const callers = times(4, async (at) => {
    const api = service('fieldkey', token, { ca, agent: new Agent({ keepAlive: at > 0 }) });
    for (; isRunning; await sleep(at > 0 ? 20 : 150))
      await api.encrypt('kept').then(
        (value) => values.push(value),
        ({ message }) => failures.push(message),
      );
  });
  try {
    await replacePods();
    await eventually(() => expect(old.map(({ exitCode }) => exitCode)).toEqual([0, 0]), 180_000);
  } finally {
    isRunning = false;
    await Promise.all(callers);
  }
  expect(failures).toEqual([]);
  expect(old.some(({ run }) => /"stopping".*POST \/encrypt/s.test(run.stdout))).toBe(true);
  while (values.length > 0) {
    const results = await service('fieldkey', token).decryptAll(values.splice(0, 1000));
    expect(results.filter(({ data }) => data !== 'kept')).toEqual([]);
  }
}

test.each([
  ['image.repository=', 'Set image.repository'],
  ['users.enabled=true,users.issuer=cluster', 'one of apply.issuers'],
  ['cipher.replica=3', 'replica'],
  ['cipher.settings.FIELDKEY_ROOT_KEY=x', 'FIELDKEY_ROOT_KEY'],
  ['users.settings.FIELDKEY_USERS_DB_URL=x', 'FIELDKEY_USERS_DB_URL'],
  ['users.secrets.FIELDKEY_ROOT_KEY.name=x', 'FIELDKEY_ROOT_KEY'],
  ['cipher.secrets.FIELDKEY_KEYS_DB_URL=null', 'FIELDKEY_KEYS_DB_URL'],
  ['apply.clients[0].name=a,apply.clients[0].token=x', 'clients/0/token'],
])('the value %s is refused', async (value, cause) => {
  const script = `! helm template ${CHART} --set 'image.repository=x,${value}' 2>&1`;
  expect(await cluster.shell(script)).toContain(cause);
});

test("the manual's commands lead to a pod that decrypts", async () => {
  const urls = {
    KEYS_DB_URL: await newDatabase('keys'),
    JOURNAL_DB_URL: await newDatabase('journal'),
  };
  await cluster.shell(MAKE_SECRETS, urls);
  cluster.write('values.yaml', VALUES);
  await helm(INSTALL);
  cluster.write('pod.yaml', POD);
  await cluster.shell(RUN_POD);
  expect(node.pods.at(-1).run.stdout).toBe("{ data: 'hello' }\n");

  ca = readFileSync(join(cluster.folder, 'secrets/tls.crt'));
  token = await cluster.tokenOf('shop', 'api', 'fieldkey');
  const pods = node.serving('fieldkey', {});
  expect(await Promise.all(pods.map((pod) => pod.passes('livenessProbe')))).toEqual([true, true]);
  for (const { run } of pods) expect(run.stdout).not.toContain('not a setting');
});

test('the token of another service account, or for another audience, is refused', async () => {
  const others = [cluster.tokenOf('shop', 'default', 'fieldkey'), cluster.tokenOf('shop', 'api')];
  for (const other of await Promise.all(others))
    expect(outcome(await service('fieldkey', other).get('/whoami'))).toBe('401 unauthenticated');
});

test('the namespace that admitted these pods refuses one that is not restricted', async () => {
  const spec = { containers: [{ name: 'plain', image: IMAGE }] };
  const path = '/api/v1/namespaces/fieldkey/pods?dryRun=All';
  const { body } = await cluster.api.post(path, { metadata: { name: 'plain' }, spec });
  expect(body.message).toContain('violates PodSecurity "restricted');
});

test('the disruption budget lets one of the two pods go', async () => {
  await eventually(async () => {
    const path = '/apis/policy/v1/namespaces/fieldkey/poddisruptionbudgets/fieldkey';
    expect((await cluster.get(path)).status).toMatchObject({
      expectedPods: 2,
      disruptionsAllowed: 1,
    });
  });
});

test('a rolling restart fails no request', () =>
  expectNoFailureDuring(() =>
    cluster.shell('kubectl -n fieldkey rollout restart deploy/fieldkey'),
  ));

test('a fault in the list of clients stops an upgrade before any pod is replaced', async () => {
  const before = node.serving('fieldkey', {}).map(({ address }) => address);
  const client = '{"name": "api", "scopes": ["decrpyt"]}';
  await expect(
    upgrade(`--set image.tag=next --set-json 'apply.clients=[${client}]'`),
  ).rejects.toThrow(/pre-upgrade hooks failed.*apply\.yaml.*scope/s);
  const { spec } = await cluster.get('/apis/apps/v1/namespaces/fieldkey/deployments/fieldkey');
  expect(spec.template.spec.containers[0].image).toBe(`${IMAGE}:${VERSION}`);
  expect(node.serving('fieldkey', {}).map(({ address }) => address)).toEqual(before);
  expect((await service('fieldkey', token).get('/whoami')).status).toBe(200);
});

describe('after an upgrade to the next version, with everything turned on', () => {
  const [appToken, authority] = [newToken(), makeAuthority()];

  beforeAll(async () => {
    for (const kind of ['ServiceMonitor', 'PrometheusRule']) await defineAnyShape(kind);
    const { cert, key } = authority.issue('fieldkey-users.fieldkey.svc');
    const secrets = {
      'fieldkey-users-tls': { 'tls.crt': cert, 'tls.key': key, 'ca.crt': authority.ca },
      'fieldkey-users': { 'users-db-url': await newDatabase('users') },
      'fieldkey-metrics': { token: newToken() },
      app: { token: appToken },
    };
    for (const [name, data] of Object.entries(secrets)) await createSecret('fieldkey', name, data);
    const tokenSecret = { name: 'app', key: 'token' };
    const app = { name: 'app', scopes: ['users:write', 'users:reveal'], tokenSecret };
    const values = {
      users: {
        enabled: true,
        issuer: 'cluster',
        replicas: 1,
        settings: { FIELDKEY_BCRYPT_COST: 4 },
      },
      cipher: { settings: { FIELDKEY_RATE_LIMIT: 1_000_000 } },
      apply: { clients: [...parse(VALUES).apply.clients, app] },
      prometheus: { serviceMonitor: true, rules: true, labels: { team: 'platform' } },
      networkPolicy: { egress: [{ ports: [{ port: postgres.port }] }] },
      pod: { labels: { team: 'platform' }, tolerations: [{ operator: 'Exists' }] },
    };
    cluster.write('more.json', JSON.stringify(values));
    await cluster.shell(`helm package ${CHART} --version 9.0.0 --app-version 9.0.0`);
    await expectNoFailureDuring(() => upgrade('-f more.json', 'fieldkey-9.0.0.tgz'));
  });

  /** The Prometheus Operator is not at hand, so its resources have no schema. */
  function defineAnyShape(kind) {
    const [plural, group] = [`${kind.toLowerCase()}s`, 'monitoring.coreos.com'];
    const openAPIV3Schema = { type: 'object', 'x-kubernetes-preserve-unknown-fields': true };
    const versions = [{ name: 'v1', served: true, storage: true, schema: { openAPIV3Schema } }];
    return cluster.api.ok('POST', '/apis/apiextensions.k8s.io/v1/customresourcedefinitions', {
      metadata: { name: `${plural}.${group}` },
      spec: { group, scope: 'Namespaced', names: { kind, plural }, versions },
    });
  }

  test('every pod has the new image, and none has written outside its volumes', () => {
    const pods = node.serving('fieldkey', {});
    expect(pods.map(({ container }) => container.image)).toEqual(times(3, () => `${IMAGE}:9.0.0`));
    expect(node.pods.filter(({ root }) => existsSync(join(root, 'data')))).toEqual([]);
  });

  test("the user service works, without the cipher service's secrets", async () => {
    const api = service('fieldkey-users', appToken, { ca: authority.ca });
    const { id } = await api.ok('POST', '/users', {
      username: 'ann',
      password: PASSWORD,
      ...IDENTITY,
    });
    expect(await api.ok('POST', `/users/${id}/reveal`, { reason: 'a test' })).toEqual(IDENTITY);
    const [{ spec }] = node.serving('fieldkey', component('users'));
    const keys = spec.volumes
      .flatMap(({ projected }) => projected?.sources ?? [])
      .flatMap(({ secret }) => (secret ? `${secret.name}/${secret.items[0].key}` : []));
    expect(keys.filter((key) => !key.startsWith('fieldkey-users'))).toEqual([
      'fieldkey-tls/ca.crt',
    ]);
  });

  test('the network policy selects the cipher pods, and admits the callers and the user service', async () => {
    const path = '/apis/networking.k8s.io/v1/namespaces/fieldkey/networkpolicies/fieldkey';
    const { podSelector, ingress } = (await cluster.get(path)).spec;
    const [{ from, ports }] = ingress;
    const selected = ({ matchLabels }) =>
      node.serving('fieldkey', matchLabels).map(({ container }) => container.args[2]);
    expect(selected(podSelector)).toEqual(['cipher', 'cipher']);
    expect(ports[0].port).toBe(node.serving('fieldkey', {})[0].portOf('api'));
    const shop = await cluster.get('/api/v1/namespaces/shop');
    expect(shop.metadata.labels).toMatchObject(from[0].namespaceSelector.matchLabels);
    expect(selected(from[1].podSelector)).toEqual(['users']);
  });

  test('each ServiceMonitor describes a scrape that works, and the rules are those of the manual', async () => {
    const group = '/apis/monitoring.coreos.com/v1/namespaces/fieldkey';
    const read = async ({ name, key }) =>
      atob((await cluster.get(`/api/v1/namespaces/fieldkey/secrets/${name}`)).data[key]);
    const { items } = await cluster.get(`${group}/servicemonitors?labelSelector=team=platform`);
    expect(items).toHaveLength(2);
    for (const { selector, endpoints } of items.map(({ spec }) => spec)) {
      const [{ scheme, port, path, authorization, tlsConfig }] = endpoints;
      const [pod] = node.serving('fieldkey', selector.matchLabels);
      const tls = { servername: tlsConfig.serverName, ca: await read(tlsConfig.ca.secret) };
      const url = `${scheme}://${pod.address}:${pod.portOf(port)}`;
      const { text } = await caller(url, await read(authorization.credentials), tls).get(path);
      expect(text).toContain('fieldkey_requests_total');
    }
    const { spec } = await cluster.get(`${group}/prometheusrules/fieldkey`);
    expect(spec).toEqual(parse(readFileSync(join(ROOT, 'monitoring/alerts.yml'), 'utf8')));
  });

  test('a client that is taken off the list is revoked', async () => {
    await upgrade(`-f more.json --set-json 'apply.clients=[]'`, 'fieldkey-9.0.0.tgz');
    await eventually(async () =>
      expect(outcome(await service('fieldkey', token).get('/whoami'))).toBe('401 unauthenticated'),
    );
  });
});

test('a release of another name runs on MariaDB, with plain HTTP and static tokens', async () => {
  const [mariadb, appToken] = [await Mariadb.create(), newToken()];
  await mariadb.query('CREATE DATABASE store; CREATE DATABASE journal; CREATE DATABASE users');
  await cluster.shell('kubectl create namespace mesh');
  await createSecret('mesh', 'fieldkey', {
    'root-key': randomBytes(32).toString('base64'),
    'keys-db-url': `mysql://root@127.0.0.1:${mariadb.port}/store`,
    'journal-db-url': `mysql://root@127.0.0.1:${mariadb.port}/journal`,
    token: appToken,
  });
  await createSecret('mesh', 'fieldkey-users', {
    'users-db-url': `mysql://root@127.0.0.1:${mariadb.port}/users`,
    'cipher-token': newToken(),
  });
  const tokenSecret = { name: 'fieldkey', key: 'token' };
  const values = {
    image: { repository: IMAGE },
    plainHttp: true,
    cipher: { replicas: 1 },
    users: { enabled: true, replicas: 1 },
    apply: {
      clients: [
        { name: 'app', scopes: ['encrypt', 'decrypt', 'shred', 'users:write'], tokenSecret },
      ],
    },
  };
  await helm(
    `helm install pii ${CHART} -n mesh --wait -f ${cluster.write('mesh.json', JSON.stringify(values))}`,
  );
  const api = caller(`http://${node.hosts['pii-fieldkey.mesh.svc']}:3000`, appToken);
  const value = await api.encrypt('hello', { subject: 'ann' });
  expect((await api.decrypt(value)).body).toEqual({ data: 'hello' });
  await api.ok('POST', '/shred', { subject: 'ann' });
  expect(outcome(await api.decrypt(value))).toBe('410 key_destroyed');
  expect(await mariadb.query('SELECT * FROM journal.journal_chunks')).not.toEqual([]);
  const users = caller(`http://${node.hosts['pii-fieldkey-users.mesh.svc']}:3000`, appToken);
  await users.ok('POST', '/users', { username: 'ann', password: PASSWORD, ...IDENTITY });
});

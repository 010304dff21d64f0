import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { send } from '../support/http';
import { CLI, launch, ROOT } from '../support/process';
import { sleep, temporaryFolder } from '../support/resources';

const [, , IMAGE] = readFileSync(join(ROOT, 'Dockerfile'), 'utf8').split(/^FROM /m);
const IMAGE_ENV = Object.fromEntries(
  /^ENV (.*)/m
    .exec(IMAGE)[1]
    .split(' ')
    .map((pair) => pair.split('=')),
);

/** A pod's one container as a plain process, with a loopback address and a folder of its own. */
export class Pod {
  root = temporaryFolder();
  isReady = false;

  constructor(cluster, { metadata, spec }, address) {
    Object.assign(this, { cluster, metadata, spec, address, container: spec.containers[0] });
  }

  async start(hostsFile) {
    const { command, args = [], env = [], volumeMounts } = this.container;
    for (const { name, mountPath } of volumeMounts)
      await this.#mount(
        this.spec.volumes.find((volume) => volume.name === name),
        mountPath,
      );
    const variables = {
      ...IMAGE_ENV,
      ...Object.fromEntries(env.map((one) => [one.name, one.value])),
    };
    for (const [name, value] of Object.entries(variables))
      variables[name] = value === '0.0.0.0' ? this.address : this.#here(value);
    const [program, ...words] = [...(command ?? [CLI]), ...args.map((word) => this.#here(word))];
    const resolver = {
      NODE_OPTIONS: `-r ${join(__dirname, 'resolver.cjs')}`,
      TEST_HOSTS: hostsFile,
    };
    this.run = launch(program, words, { cwd: this.root, env: { ...variables, ...resolver } });
    this.run.finished.then(({ status }) => (this.exitCode = status ?? 137));
  }

  /** The same path leads each process into its own folder, even after a way through the database. */
  #here(text) {
    const folders = [...this.container.volumeMounts.map(({ mountPath }) => mountPath), '/data'];
    return text
      .replace(new RegExp(`(?<![\\w/])(${folders.join('|')})\\b`, 'g'), '/proc/self/cwd$1')
      .replace('https://kubernetes.default.svc/', `${this.cluster.url}/`);
  }

  async #mount({ projected, configMap }, mountPath) {
    mkdirSync(join(this.root, mountPath), { recursive: true });
    for (const source of projected?.sources ?? [{ configMap }])
      for (const [name, content] of await this.#filesOf(source)) {
        const path = join(this.root, mountPath, name);
        mkdirSync(dirname(path), { recursive: true });
        writeFileSync(path, content, { mode: projected?.defaultMode });
      }
  }

  async #filesOf({ secret, configMap, serviceAccountToken: token }) {
    const { cluster, metadata, spec } = this;
    if (token)
      return [
        [
          token.path,
          await cluster.tokenOf(metadata.namespace, spec.serviceAccountName, token.audience),
        ],
      ];
    if (!secret && !configMap) return [];
    const { name, items } = secret ?? configMap;
    const kind = secret ? 'secrets' : 'configmaps';
    const { data } = await cluster.get(`/api/v1/namespaces/${metadata.namespace}/${kind}/${name}`);
    return (items ?? Object.keys(data).map((key) => ({ key, path: key }))).map(({ key, path }) => {
      if (!(key in data)) throw new Error(`${name} has no key ${key}`);
      return [path, secret ? Buffer.from(data[key], 'base64') : this.#here(data[key])];
    });
  }

  portOf(port) {
    return this.container.ports.find(({ name }) => name === port)?.containerPort ?? port;
  }

  /** Like the kubelet, it checks no certificate. */
  async passes(probe) {
    const { scheme, port, path } = this.container[probe].httpGet;
    const url = `${scheme.toLowerCase()}://${this.address}:${this.portOf(port)}${path}`;
    const answer = await send(url, { rejectUnauthorized: false, agent: false }).catch(() => {});
    return answer?.status === 200;
  }

  async stop() {
    const timer = new AbortController();
    const grace = sleep(this.spec.terminationGracePeriodSeconds * 1000, undefined, timer);
    await Promise.race([this.run.signal('SIGTERM'), grace]);
    timer.abort();
    await this.run.signal('SIGKILL');
  }
}

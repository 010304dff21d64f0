import { ok } from 'node:assert/strict';
import { generateKeyPairSync, randomBytes } from 'node:crypto';
import { existsSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { makeAuthority } from '../support/certificates';
import { caller } from '../support/http';
import { launch } from '../support/process';
import { findProgram } from '../support/programs';
import { eventually, freePort, temporaryFolder } from '../support/resources';

const PROGRAMS = ['etcd', 'kube-apiserver', 'kube-controller-manager', 'kubectl', 'helm'];
const CONTROLLERS =
  'deployment,replicaset,job,disruption,serviceaccount,garbagecollector,root-ca-cert-publisher';

/** A real control plane on loopback, with no node. Its programs are in TEST_KUBERNETES_BIN, or on the PATH. */
export class Cluster {
  folder = temporaryFolder();

  static async start() {
    const cluster = new Cluster();
    await cluster.#start();
    return cluster;
  }

  async #start() {
    const bin = process.env.TEST_KUBERNETES_BIN;
    const missing = PROGRAMS.find(
      (name) => !(bin ? existsSync(join(bin, name)) : findProgram(name)),
    );
    if (missing)
      throw new Error(`This suite needs ${missing}; see TEST_KUBERNETES_BIN in CONTRIBUTING.md`);

    const { ca, caFile, issue } = makeAuthority();
    const { certFile, keyFile } = issue('apiserver', 'IP:127.0.0.1');
    const [port, token] = [await freePort(), randomBytes(24).toString('hex')];
    const server = `https://127.0.0.1:${port}`;
    Object.assign(this, { ca, url: server, api: caller(server, token, { ca }) });
    const config = {
      'current-context': 'test',
      contexts: [{ name: 'test', context: { cluster: 'test', user: 'admin' } }],
      clusters: [{ name: 'test', cluster: { server, 'certificate-authority': caFile } }],
      users: [{ name: 'admin', user: { token } }],
    };
    this.env = {
      PATH: [bin, process.env.PATH].filter(Boolean).join(delimiter),
      HOME: this.folder,
      KUBECONFIG: this.write('kubeconfig', JSON.stringify(config)),
    };

    const [etcd, peer] = [await freePort(), await freePort()].map(
      (one) => `http://127.0.0.1:${one}`,
    );
    this.#launch('etcd', {
      'data-dir': join(this.folder, 'etcd'),
      'listen-client-urls': etcd,
      'advertise-client-urls': etcd,
      'listen-peer-urls': peer,
      'initial-advertise-peer-urls': peer,
      'initial-cluster': `default=${peer}`,
    });
    const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
    const signingKey = this.write(
      'signing.key',
      privateKey.export({ type: 'pkcs1', format: 'pem' }),
    );
    const apiServer = this.#launch('kube-apiserver', {
      'etcd-servers': etcd,
      'bind-address': '127.0.0.1',
      'advertise-address': '127.0.0.1',
      'secure-port': port,
      // The usual one refuses a loopback address.
      'endpoint-reconciler-type': 'none',
      'service-cluster-ip-range': '10.0.0.0/24',
      'tls-cert-file': certFile,
      'tls-private-key-file': keyFile,
      'token-auth-file': this.write('tokens.csv', `${token},admin,1,system:masters\n`),
      'authorization-mode': 'RBAC',
      'service-account-issuer': 'https://kubernetes.default.svc.cluster.local',
      'service-account-key-file': signingKey,
      'service-account-signing-key-file': signingKey,
    });
    const isReady = async () => ok((await this.api.get('/readyz')).status === 200);
    await eventually(isReady, 300_000).catch(() => {
      throw new Error(`The API server did not start: ${apiServer.stderr.slice(-3000)}`);
    });
    this.#launch('kube-controller-manager', {
      kubeconfig: this.env.KUBECONFIG,
      controllers: CONTROLLERS,
      'root-ca-file': caFile,
      'secure-port': 0,
      'leader-elect': false,
    });
  }

  #launch(program, flags) {
    const args = Object.entries(flags).map(([name, value]) => `--${name}=${value}`);
    return launch(program, args, { env: this.env });
  }

  write(name, content) {
    writeFileSync(join(this.folder, name), content);
    return join(this.folder, name);
  }

  /** Runs a script as an operator would, and gives what it printed. */
  async shell(script, env) {
    const options = { cwd: this.folder, env: { ...this.env, ...env } };
    const { status, stdout, stderr } = await launch('bash', ['-euc', script], options).finished;
    if (status !== 0) throw new Error(`${script}\n${stdout}${stderr}`);
    return stdout;
  }

  get(path) {
    return this.api.ok('GET', path);
  }

  /** As for a projected volume. */
  async tokenOf(namespace, serviceAccount, audience) {
    const path = `/api/v1/namespaces/${namespace}/serviceaccounts/${serviceAccount}/token`;
    const spec = { audiences: audience && [audience] };
    return (await this.api.ok('POST', path, { spec })).status.token;
  }
}

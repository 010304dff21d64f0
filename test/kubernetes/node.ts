import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { renameSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { onCleanUp, sleep } from '../support/resources';
import { Pod } from './pod';

/** In a real cluster too, a Service still sends connections to a pod that has just got SIGTERM. */
const ROUTING_LAG_MS = 500;

/** Stands in for the scheduler, the kubelet and kube-proxy. It keeps the pods that have ended. */
export class Node {
  pods = [];
  /** Each Service's name, and its address here. */
  hosts = {};
  /** Like the kubelet, it tries again after an error. */
  lastError = '';
  #subnet = `127.${randomInt(1, 255)}`;
  #addresses = 0;
  #isRunning = true;

  constructor(cluster) {
    Object.assign(this, { cluster, hostsFile: join(cluster.folder, 'hosts.json') });
    this.#writeHosts();
    const running = this.#run();
    onCleanUp(() => {
      this.#isRunning = false;
      return running;
    });
  }

  /** The pods of a namespace that have these labels, and that Services route to. */
  serving(namespace, labels) {
    return this.pods.filter(
      ({ isReady, metadata }) =>
        isReady &&
        metadata.namespace === namespace &&
        Object.entries(labels).every(([name, value]) => metadata.labels?.[name] === value),
    );
  }

  async #run() {
    for (; this.#isRunning; await sleep(300))
      try {
        for (const service of (await this.cluster.get('/api/v1/services')).items)
          await this.#route(service);
        for (const pod of (await this.cluster.get('/api/v1/pods')).items) await this.#sync(pod);
      } catch (error) {
        this.lastError = error.message;
      }
  }

  async #sync(object) {
    const { api } = this.cluster;
    const { namespace, name, uid, deletionTimestamp } = object.metadata;
    const path = `/api/v1/namespaces/${namespace}/pods/${name}`;
    let pod = this.pods.find(({ metadata }) => metadata.uid === uid);
    if (deletionTimestamp && (!pod || pod.exitCode !== undefined))
      return api.delete(`${path}?gracePeriodSeconds=0`);
    if (!pod) {
      await api.post(`${path}/binding`, { metadata: { name }, target: { name: 'node' } });
      pod = new Pod(this.cluster, object, this.#newAddress());
      await pod.start(this.hostsFile);
      this.pods.push(pod);
    }
    if (deletionTimestamp)
      return void (pod.stopping ??= Promise.all([
        pod.stop(),
        sleep(ROUTING_LAG_MS).then(() => (pod.isReady = false)),
      ]));

    if (pod.container.startupProbe && !pod.isReady)
      pod.isReady = (await pod.passes('startupProbe')) && (await pod.passes('readinessProbe'));
    // The kubelet would restart a server that has ended. Here its ReplicaSet replaces it.
    if (pod.exitCode !== undefined) pod.isReady = false;
    const phase = { undefined: 'Running', 0: 'Succeeded' }[pod.exitCode] ?? 'Failed';
    const state = `${phase} ${pod.isReady}`;
    if (state === pod.reported) return;
    const lastTransitionTime = new Date().toISOString();
    const conditions = [
      { type: 'Ready', status: pod.isReady ? 'True' : 'False', lastTransitionTime },
    ];
    const headers = { 'content-type': 'application/merge-patch+json' };
    const answer = await api.call(
      'PATCH',
      `${path}/status`,
      { status: { phase, conditions } },
      headers,
    );
    if (answer.status === 200) pod.reported = state;
  }

  // A connection stays with its pod for as long as it is open.
  async #route({ metadata: { name, namespace }, spec: { selector, ports } }) {
    const host = `${name}.${namespace}.svc`;
    if (!selector || this.hosts[host]) return;
    const [{ port, targetPort }] = ports;
    let turn = 0;
    const server = createServer({ allowHalfOpen: true }, (near) => {
      const pods = this.serving(namespace, selector);
      if (pods.length === 0) return near.destroy();
      const pod = pods[turn++ % pods.length];
      const far = connect({ host: pod.address, port: pod.portOf(targetPort), allowHalfOpen: true });
      near.on('error', () => far.destroy());
      far.on('error', () => near.destroy());
      near.pipe(far).pipe(near);
    });
    await once(server.listen(port, this.#newAddress()), 'listening');
    onCleanUp(() => server.close());
    this.hosts[host] = server.address().address;
    this.#writeHosts();
  }

  #newAddress() {
    const number = ++this.#addresses;
    return `${this.#subnet}.${number >> 8}.${number & 255}`;
  }

  #writeHosts() {
    renameSync(this.cluster.write('hosts.new', JSON.stringify(this.hosts)), this.hostsFile);
  }
}

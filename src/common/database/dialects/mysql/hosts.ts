import { connect, type Socket } from 'node:net';
import type { MysqlLocation } from './url';

type Address = MysqlLocation['hosts'][number];

const KEEP_ALIVE = { keepAlive: true, keepAliveInitialDelay: 10_000 };
export const CHECK_EVERY_MS = 1000;

/** Stays on one host until it fails: writing to one Galera node at a time avoids conflicts. */
export class MysqlHosts {
  /** Counts the failures. A connection of an earlier generation is not used again. */
  generation = 0;
  private allReadOnlyAt = -Infinity;
  private readonly sockets = new Set<Socket>();

  constructor(readonly addresses: Address[]) {}

  /** mysql2 calls this with the settings of each new connection, which are its own copy. */
  readonly openSocket = ({ config }: { config: object }): Socket => {
    const address = this.addresses[this.generation % this.addresses.length] as Address;
    Object.assign(config, address, { generation: this.generation });
    const socket = connect({ ...address, noDelay: true, ...KEEP_ALIVE });
    // TLS checks the certificate against this name, which Node leaves unset for an IP address.
    Object.assign(socket, { _host: address.host });
    this.sockets.add(socket);
    return socket.once('close', () => this.sockets.delete(socket));
  };

  failOver(failedGeneration: number): void {
    if (this.generation !== failedGeneration) return;
    this.generation += 1;
    this.allReadOnlyAt = -Infinity;
  }

  /** Every host was read-only a moment ago, so there is no use in trying the others yet. */
  get areAllReadOnly(): boolean {
    return performance.now() - this.allReadOnlyAt < CHECK_EVERY_MS;
  }

  markAllReadOnly(generation: number): void {
    if (this.generation === generation) this.allReadOnlyAt = performance.now();
  }

  /** The driver's own way to close waits for a server that hangs. */
  readonly closeSockets = (): void => this.sockets.forEach((socket) => socket.destroy());
}

import { connect, type Socket } from 'node:net';
import type { MysqlLocation } from '..';

type Address = MysqlLocation['hosts'][number];

const KEEP_ALIVE = { keepAlive: true, keepAliveInitialDelay: 10_000 };
export const CHECK_EVERY_MS = 1000;

/** Stays on one host until it fails: writing to one Galera node at a time avoids conflicts. */
export class MysqlHosts {
  /** Counts the failures. A connection of an earlier turn is not used again. */
  turn = 0;
  private settledAt = -Infinity;
  private readonly sockets = new Set<Socket>();

  constructor(readonly addresses: Address[]) {}

  /** mysql2 calls this with the settings of each new connection, which are its own copy. */
  readonly openSocket = ({ config }: { config: object }): Socket => {
    const address = this.addresses[this.turn % this.addresses.length] as Address;
    Object.assign(config, address, { turn: this.turn });
    const socket = connect({ ...address, noDelay: true, ...KEEP_ALIVE });
    // TLS checks the certificate against this name, which Node leaves unset for an IP address.
    Object.assign(socket, { _host: address.host });
    this.sockets.add(socket);
    return socket.once('close', () => this.sockets.delete(socket));
  };

  leave(failedTurn: number): void {
    if (this.turn !== failedTurn) return;
    this.turn += 1;
    this.settledAt = -Infinity;
  }

  /** Every host was read-only a moment ago, so looking on is of no use yet. */
  get isSettled(): boolean {
    return performance.now() - this.settledAt < CHECK_EVERY_MS;
  }

  settle(turn: number): void {
    if (this.turn === turn) this.settledAt = performance.now();
  }

  /** The driver's own way to close waits for a server that hangs. */
  readonly hangUp = (): void => this.sockets.forEach((socket) => socket.destroy());
}

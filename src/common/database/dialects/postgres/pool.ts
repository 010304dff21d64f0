import { errorCodeOf } from '../../../base/errors';
import { Connection } from './connection';
import { connectionError } from './errors';
import { tlsAttempts } from './tls';
import type { Address, PostgresLocation } from './url';

const SIZE = 10;
const QUEUE_LIMIT = 1000;

/** After these, libpq's `allow` and `prefer` try the other way: with TLS, or without. */
const MAY_DEPEND_ON_TLS = /SSL|TLS|CERT|_VERIFY_|^28000|^08P01/;
/** These say least about why none of several hosts would do. */
const IS_EXPECTED_OF_SOME_HOST = /^(E[A-Z_]+|TIMEOUT|READ_ONLY)$/;

/** Connections to whichever of the URL's hosts is the primary. pg's own pool knows one host only. */
export class Pool {
  /** Where the search for the primary starts. */
  private first = 0;
  private isClosed = false;
  private lent = 0;
  private readonly waiting: (() => void)[] = [];
  private readonly idle: Connection[] = [];
  private readonly all = new Set<Connection>();
  /** Those opened since the last failure. No other is lent again. */
  private trusted = new WeakSet<Connection>();
  private readonly connectTimeoutMs: number;

  constructor(
    private readonly location: PostgresLocation,
    timeoutMs: number,
  ) {
    // A host that hangs must leave time for the others.
    const share = timeoutMs / location.hosts.length;
    const asked = Number(location.parameters.connect_timeout) * 1000;
    this.connectTimeoutMs = Math.min(share, asked || Infinity);
  }

  async borrow(): Promise<Connection> {
    if (this.lent < SIZE) this.lent += 1;
    else if (this.waiting.length >= QUEUE_LIMIT) throw connectionError('QUEUE_FULL');
    else await new Promise<void>((resolve) => this.waiting.push(resolve));
    for (let connection; (connection = this.idle.pop()); this.all.delete(connection))
      if (connection.isOpen) return connection;
    return this.findPrimary().catch((error: unknown) => {
      this.passTurn();
      throw error;
    });
  }

  giveBack(connection: Connection): void {
    if (connection.isOpen && this.trusted.has(connection)) this.idle.push(connection);
    else this.discard(connection);
    this.passTurn();
  }

  /** The host of this connection is tried last from now on. */
  failOver(failed: Connection): void {
    if (!this.trusted.has(failed)) return;
    this.first = this.location.hosts.indexOf(failed.address) + 1;
    this.trusted = new WeakSet();
    for (const connection of this.idle.splice(0)) this.discard(connection);
  }

  close(): void {
    this.isClosed = true;
    this.idle.length = 0;
    for (const connection of this.all) this.discard(connection);
  }

  private discard(connection: Connection): void {
    this.all.delete(connection);
    if (connection.isOpen) connection.close();
  }

  private passTurn(): void {
    const next = this.waiting.shift();
    if (next) next();
    else this.lent -= 1;
  }

  private async findPrimary(): Promise<Connection> {
    const { hosts } = this.location;
    const codes: string[] = [];
    for (const address of [...hosts.slice(this.first), ...hosts.slice(0, this.first)]) {
      try {
        const connection = await this.connectTo(address);
        this.first = hosts.indexOf(address);
        this.trusted.add(connection);
        return connection;
      } catch (error) {
        codes.push(errorCodeOf(error));
      }
    }
    const telling = codes.find((code) => !IS_EXPECTED_OF_SOME_HOST.test(code));
    throw connectionError(telling ?? (codes.includes('READ_ONLY') ? 'READ_ONLY' : `${codes[0]}`));
  }

  private async connectTo(address: Address): Promise<Connection> {
    let failure = connectionError('CLOSED');
    for (const [attempt, tls] of tlsAttempts(this.location, address).entries()) {
      if (this.isClosed) break;
      const connection = new Connection(this.location, address, tls);
      this.all.add(connection);
      try {
        await connection.open(this.connectTimeoutMs);
        return connection;
      } catch (error) {
        this.all.delete(connection);
        const code = errorCodeOf(error);
        if (attempt === 0 || code !== 'NO_TLS_ON_SERVER') failure = connectionError(code);
        if (!MAY_DEPEND_ON_TLS.test(code)) break;
      }
    }
    throw failure;
  }
}

// The part of pg that this folder uses, with the protocol's events that @types/pg leaves untyped.
declare module 'pg' {
  import type { EventEmitter } from 'node:events';
  import type { Socket } from 'node:net';

  export interface Result {
    command: string;
    rowCount: number | null;
    rows: object[];
  }

  export class Client extends EventEmitter {
    constructor(config: object);
    /** Emits each message of the server under its name. */
    readonly connection: EventEmitter & { stream: Socket };
    /** As the other side gave it at the start. */
    readonly processID: number | null;
    connect(): Promise<unknown>;
    /** A text of several statements gives a result for each. */
    query(
      statement: { text: string; name?: string },
      values?: unknown[],
    ): Promise<Result | Result[]>;
    end(): Promise<void>;
  }

  export const types: { getTypeParser(oid: number): (text: string) => unknown };
}

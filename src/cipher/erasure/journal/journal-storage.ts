/** A file's length in bytes, and a text that changes whenever the file does. */
export interface FileState {
  size: number;
  stamp: string;
}

/**
 * Where a journal is kept: an id, and named files that only grow. It knows nothing of their lines,
 * so all that the reader and the writer guarantee holds for every storage. A write is durable once
 * it returns.
 */
export abstract class JournalStorage {
  /** For people to read: holds no user name or password. */
  abstract readonly description: string;
  /** What to do about a storage that cannot be used, or that is not the store's. */
  abstract readonly advice: string;

  /** Makes the place for a new journal, unless it exists. */
  abstract create(): Promise<void>;

  abstract readId(): Promise<string | undefined>;
  /** Does nothing if there is an id, so that of two instances one wins. */
  abstract createId(id: string): Promise<void>;
  abstract replaceId(id: string): Promise<void>;

  /**
   * The stamp of each file, oldest first. Only with `findsEdits` must a stamp show a change that was
   * made behind the storage's back, since that may take a read of every file.
   */
  abstract stamps(options?: { findsEdits: boolean }): Promise<Map<string, string>>;
  /** Undefined if there is no such file. */
  abstract sizeOf(file: string): Promise<number | undefined>;
  abstract read(file: string): Promise<Buffer>;
  /** `size` is the file's present length, and 0 for a new one. */
  abstract append(file: string, size: number, bytes: Buffer): Promise<FileState>;
  abstract remove(file: string): Promise<void>;

  abstract close(): Promise<void>;

  /** Nest calls this once nothing erases any more. */
  onApplicationShutdown(): Promise<void> {
    return this.close();
  }
}

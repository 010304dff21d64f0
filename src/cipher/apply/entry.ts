import { createRequire } from 'node:module';
import { dirname, resolve } from 'node:path';
import type * as Yaml from 'yaml';
import { OperatorError } from '../../common/base/errors';
import { readSettingFile } from '../../common/files/setting-file';

type Path = (string | number)[];
type Fields = Record<string, unknown>;

/** Turns a value into a setting, or throws an `OperatorError` that does not repeat the value. */
export type Reader<Value> = (value: unknown, name: string) => Value;

/** A YAML or JSON file, and the faults that were found in it. */
export class SourceFile {
  /** Loaded here, so that other commands do not pay for it. */
  private readonly yaml = createRequire(__filename)('yaml') as typeof Yaml;
  private readonly lines = new this.yaml.LineCounter();
  private readonly document: Yaml.Document;
  private faults: { line: number; text: string }[] = [];

  constructor(private readonly path: string) {
    const options = { lineCounter: this.lines, merge: true, logLevel: 'error' } as const;
    this.document = this.yaml.parseDocument(readSettingFile(path, path), options);
  }

  root(known: string[]): Entry {
    // The parser's own messages quote the text, which may be a secret.
    for (const { code, pos } of [...this.document.errors, ...this.document.warnings].slice(0, 1)) {
      const text = `this is not valid YAML or JSON (${code.toLowerCase().replaceAll('_', ' ')})`;
      this.faults.push({ line: this.lines.linePos(pos[0]).line, text });
    }
    this.yaml.visit(this.document, {
      Alias: (_, alias) => {
        if (alias.resolve(this.document)) return;
        this.faults.push({ line: this.lineAt(alias), text: 'this alias has no anchor before it' });
      },
    });
    this.stopAtFaults();
    return new Entry(this, [], this.values(), known);
  }

  fault(path: Path, text: string): void {
    this.faults.push({ line: this.lineOf(path), text });
  }

  stopAtFaults(): void {
    const faults = this.faults.toSorted((a, b) => a.line - b.line);
    this.faults = [];
    if (faults.length === 0) return;
    const lines = faults.map(({ line, text }) => `${this.path}, line ${line}: ${text}`);
    throw new OperatorError(`nothing was applied\n${lines.join('\n')}`);
  }

  resolve(path: string): string {
    return resolve(dirname(this.path), path);
  }

  private values(): unknown {
    try {
      return this.document.toJS({ maxAliasCount: 10_000 });
    } catch {
      throw new OperatorError(`${this.path} has too many aliases, or merges what is not a map`);
    }
  }

  /** Of the deepest part of the path that is written out. */
  private lineOf(path: Path): number {
    const { isMap, isScalar, isSeq } = this.yaml;
    let node: unknown = this.document.contents;
    let marked = node;
    for (const step of path) {
      const pair = isMap(node)
        ? node.items.find(({ key }) => isScalar(key) && String(key.value) === step)
        : undefined;
      node = isSeq(node) ? node.items[step as number] : pair?.value;
      marked = pair?.key ?? node ?? marked;
    }
    return this.lineAt(marked);
  }

  private lineAt(node: unknown): number {
    return this.lines.linePos((this.yaml.isNode(node) && node.range?.[0]) || 0).line;
  }
}

/** A map in the file. Reading goes on after a fault, so that one run names them all. */
export class Entry {
  private readonly fields: Fields = {};
  private readonly isMap: boolean;

  constructor(
    readonly file: SourceFile,
    private readonly path: Path,
    value: unknown,
    known: string[],
  ) {
    this.isMap = isMap(value);
    if (this.isMap) this.fields = value as Fields;
    else file.fault(path, `expected a map with some of ${known.join(', ')}`);
    for (const name of Object.keys(this.fields).filter((name) => !known.includes(name))) {
      // What does not look like a name may be a secret in the wrong place.
      const shown = /^[A-Za-z_-]{1,24}$/.test(name) ? name : 'this';
      this.fault(`${shown} is not a setting here; choose from ${known.join(', ')}`, name);
    }
  }

  has(name: string): boolean {
    return Object.hasOwn(this.fields, name);
  }

  fault(text: string, name?: string): void {
    if (this.isMap) this.file.fault(name === undefined ? this.path : [...this.path, name], text);
  }

  /** Null is not "absent": a limit that a template left empty must not pass as none. */
  optional<Value>(name: string, read: Reader<Value>): Value | undefined {
    if (!this.has(name)) return undefined;
    try {
      if (this.fields[name] !== null) return read(this.fields[name], name);
      this.fault(`${name} has no value; give it one, or leave it out`, name);
    } catch (error) {
      if (!(error instanceof OperatorError)) throw error;
      this.fault(error.message, name);
    }
    return undefined;
  }

  /** After a fault the result is undefined, but then nothing is applied. */
  required<Value>(name: string, read: Reader<Value>): Value {
    if (!this.has(name)) this.fault(`${name} is missing`);
    return this.optional(name, read) as Value;
  }

  map(name: string, known: string[]): Entry | undefined {
    return this.optional(name, (value) => new Entry(this.file, [...this.path, name], value, known));
  }

  list(name: string, known: string[]): Entry[] {
    const items = this.fields[name] ?? [];
    if (Array.isArray(items))
      return items.map((item, at) => new Entry(this.file, [...this.path, name, at], item, known));
    this.fault(`${name} must be a list`, name);
    return [];
  }
}

export function isMap(value: unknown): value is Fields {
  return Object.prototype.toString.call(value) === '[object Object]';
}

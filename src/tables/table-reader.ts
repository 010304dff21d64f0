import { OperatorError } from '../common/base/errors';
import type { Progress } from '../common/base/progress';
import { readHead, sizeOfInput } from '../common/files/input-file';
import { IS_AN_ERROR, isErrorValue } from './error-values';
import type { Columns } from './header';
import type { Cell, Layout, Source, SourceRow, TableRow } from './source';
import { openDelimited } from './text/delimited';
import { chooseEncoding } from './text/encoding';
import { looksLikeJson, openJson } from './text/json';
import { TextFile } from './text/text-file';
import type * as Workbook from './xlsx/workbook';

/** Rows with named cells, from a file as people export it. Only this folder knows such files. */
export class Table<Name extends string> {
  private readonly names: Name[];

  private constructor(
    readonly source: Source<Name>,
    private readonly columns: Columns<Name>,
    private readonly isCodePageForced: boolean,
  ) {
    this.names = (Object.keys(columns.aliases) as Name[]).filter((name) => source.has(name));
  }

  /** Throws where the file can be read in more than one way. */
  static async open<Name extends string>(
    path: string,
    columns: Columns<Name>,
    givenEncoding?: string,
    layout: Layout = {},
  ): Promise<Table<Name>> {
    const source = await openSource(path, columns, givenEncoding, layout);
    return new Table(source, columns, !!givenEncoding && !/^(utf|ucs)/i.test(source.encoding));
  }

  async *rows(progress: Progress): AsyncGenerator<TableRow<Name>> {
    const blank = Object.fromEntries(Object.keys(this.columns.aliases).map((name) => [name, '']));
    for await (const rows of this.source.rows(progress))
      for (const row of rows) {
        yield this.toRow(row, { ...blank } as Record<Name, string>);
        if ('fault' in row && row.isFinal) return;
      }
  }

  private toRow(row: SourceRow<Name>, cells: Record<Name, string>): TableRow<Name> {
    if ('fault' in row) return row;
    const [{ line }, { encoding }] = [row, this.source];
    let { warning } = row;
    for (const name of this.names) {
      const cell = this.textOf(row.cellOf(name), name);
      if (typeof cell !== 'string') return { line, fault: `${name} ${cell.fault}` };
      if (/[\uFFFD\p{Cs}]/u.test(cell)) return { line, fault: `${name} is not valid ${encoding}` };
      if (this.isCodePageForced && /\p{Co}/u.test(cell))
        warning = `${name} has private-use characters, a sign that the file is not ${encoding}`;
      cells[name] = cell;
    }
    return warning ? { line, cells, warning } : { line, cells };
  }

  private textOf(cell: Cell, name: Name): Cell {
    if (typeof cell === 'string') return isErrorValue(cell) ? IS_AN_ERROR : cell;
    return this.columns.freeText?.includes(name) ? cell : (cell.formatted ?? cell);
  }
}

async function openSource<Name extends string>(
  path: string,
  columns: Columns<Name>,
  givenEncoding: string | undefined,
  layout: Layout,
): Promise<Source<Name>> {
  if (sizeOfInput(path) === 0) throw new OperatorError(`${path} is empty`);
  const head = await readHead(path);
  const signature = head.toString('hex', 0, 4);
  if (signature === 'd0cf11e0')
    throw new OperatorError(
      `${path} is an .xls workbook, or has a password; save it as .xlsx without one, or as "CSV UTF-8"`,
    );
  if (signature.startsWith('1f8b')) throw new OperatorError(`${path} is gzipped; unpack it first`);
  const isZip = head.toString().trimStart().startsWith('PK\x03\x04');
  if (isZip || layout.format === 'xlsx') {
    // eslint-disable-next-line @typescript-eslint/no-require-imports -- large, and seldom needed
    return (require('./xlsx/workbook') as typeof Workbook).openWorkbook(path, columns, layout);
  }
  if (layout.sheet !== undefined)
    throw new OperatorError(`${path} is not an .xlsx workbook; leave out --sheet`);
  const file = new TextFile(path, await chooseEncoding(path, head, givenEncoding));
  const isJson = layout.format ? layout.format === 'json' : looksLikeJson(file.decode(head));
  if (isJson && layout.columns)
    throw new OperatorError('JSON names its own columns; use --map in place of --columns');
  return isJson ? openJson(file, columns) : openDelimited(file, columns, layout);
}

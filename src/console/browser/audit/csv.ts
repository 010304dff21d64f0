import { h } from '../dom.js';

/** Builds a CSV file piece by piece. */
export class CsvFile {
  rows = 0;
  // Without the mark, Excel reads UTF-8 in the local code page.
  private readonly pieces = [new Blob(['\ufeff'])];

  constructor(columns: string[]) {
    this.pieces.push(new Blob([line(columns)]));
  }

  add(rows: (string | null)[][]): void {
    this.rows += rows.length;
    this.pieces.push(new Blob([rows.map(line).join('')]));
  }

  save(name: string): void {
    const href = URL.createObjectURL(new Blob(this.pieces, { type: 'text/csv;charset=utf-8' }));
    h('a', { href, download: name }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  }
}

function line(cells: (string | null)[]): string {
  return `${cells.map((cell) => `"${keepAsText(cell ?? '').replaceAll('"', '""')}"`).join(',')}\r\n`;
}

function keepAsText(text: string): string {
  const isFormula = /^\s*[=+@＝＋＠－-]|^[\t\r\n']/.test(text);
  // A spreadsheet would drop leading zeros and digits past the 15th, or see a date.
  const wouldChange =
    /^\s*\.?\d[\d.,:/ -]*(e[+-]?\d+|%)?\s*$|^(true|false)$/i.test(text) &&
    !/^[1-9]\d{0,10}$/.test(text);
  // Where the list separator is a semicolon, Excel starts a new cell after each one, and a new row
  // after a line break.
  const safe = text.replace(/([;\r\n])(?=[" \t]*[=+@-])/g, "$1'");
  return isFormula || wouldChange ? `'${safe}` : safe;
}

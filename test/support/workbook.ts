import { createWriteStream } from 'node:fs';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { buffer } from 'node:stream/consumers';
import { openPromise } from 'yauzl';
import { ZipFile } from 'yazl';

const RELATIONSHIPS = 'http://schemas.openxmlformats.org/officeDocument/2006/relationships';

const escape = (text) =>
  text
    .replace(
      /_(?=x[0-9a-f]{4}_)|\p{Cc}/giu,
      (it) => `_x${it.charCodeAt(0).toString(16).padStart(4, '0')}_`,
    )
    .replace(/[&<>"]/g, (it) => `&#${it.charCodeAt(0)};`);

const links = (targets) =>
  `<Relationships>${targets
    .map(
      ([type, target], at) =>
        `<Relationship Id="r${at}" Type="${RELATIONSHIPS}/${type}" Target="${target}"/>`,
    )
    .join('')}</Relationships>`;

function* sheetXml(rows, counter) {
  yield '<worksheet><sheetData>';
  let line = 0;
  for (const row of rows()) {
    line += 1;
    const cells = row.map((cell, at) => {
      const place = `r="${String.fromCharCode(65 + at)}${line}"`;
      if (cell === null) return '';
      if (typeof cell === 'number') return `<c ${place}><v>${cell}</v></c>`;
      if (typeof cell === 'string') return `<c ${place} t="s"><v>${counter.strings++}</v></c>`;
      return `<c ${place} ${cell.attributes ?? ''}>${cell.xml}</c>`;
    });
    yield `<row r="${line}">${cells.join('')}</row>`;
  }
  yield '</sheetData></worksheet>';
}

function* stringsXml(sheets) {
  yield '<sst>';
  for (const { rows } of sheets)
    for (const row of rows())
      yield row
        .filter((cell) => typeof cell === 'string')
        .map((cell) => `<si><t xml:space="preserve">${escape(cell)}</t></si>`)
        .join('');
  yield '</sst>';
}

function* inChunks(pieces) {
  let chunk = '';
  for (const piece of pieces)
    if ((chunk += piece).length > 65_536) {
      yield Buffer.from(chunk);
      chunk = '';
    }
  yield Buffer.from(chunk);
}

/**
 * Streams a workbook with shared strings, as Excel makes them. A sheet is `{ name, rows, state }`,
 * where `rows()` gives arrays of text, numbers, null or `{ attributes, xml }`. Style 1 has the
 * first of `formats`, each a built-in number or a pattern.
 */
export async function writeWorkbook(path, sheets, formats = []) {
  const zip = new ZipFile();
  const add = (name, pieces) =>
    zip.addReadStreamLazy(name, (use) => use(null, Readable.from(inChunks(pieces))));
  const idOf = (format, at) => (typeof format === 'number' ? format : 164 + at);
  const custom = formats.map((format, at) =>
    typeof format === 'number'
      ? ''
      : `<numFmt numFmtId="${164 + at}" formatCode="${escape(format)}"/>`,
  );
  const styles = [0, ...formats.map(idOf)].map((id) => `<xf numFmtId="${id}"/>`);
  const listed = sheets.map(
    ({ name = 'Sheet1', state = 'visible' }, at) =>
      `<sheet name="${name}" state="${state}" r:id="r${at}"/>`,
  );
  add('_rels/.rels', [links([['officeDocument', 'xl/workbook.xml']])]);
  add('xl/workbook.xml', [
    `<workbook xmlns:r="${RELATIONSHIPS}"><sheets>`,
    ...listed,
    '</sheets></workbook>',
  ]);
  add('xl/_rels/workbook.xml.rels', [
    links([
      ...sheets.map((_, at) => ['worksheet', `worksheets/sheet${at}.xml`]),
      ['sharedStrings', 'sharedStrings.xml'],
      ['styles', '/xl/styles.xml'],
    ]),
  ]);
  add('xl/styles.xml', [
    '<styleSheet><numFmts>',
    ...custom,
    '</numFmts><cellXfs>',
    ...styles,
    '</cellXfs></styleSheet>',
  ]);
  const counter = { strings: 0 };
  sheets.forEach(({ rows }, at) => add(`xl/worksheets/sheet${at}.xml`, sheetXml(rows, counter)));
  add('xl/sharedStrings.xml', stringsXml(sheets));
  zip.end();
  await pipeline(zip.outputStream, createWriteStream(path));
}

/** The parts of a workbook by name, as text. */
export async function partsOf(path) {
  const [zip, parts] = [await openPromise(path), {}];
  for await (const entry of zip.eachEntry())
    parts[entry.fileName] = String(await buffer(await zip.openReadStreamPromise(entry)));
  return parts;
}

/** Uncompressed, which is quicker. */
export function zipOf(parts) {
  const zip = new ZipFile();
  for (const [name, part] of Object.entries(parts))
    zip.addBuffer(Buffer.from(part), name, { compress: false, mtime: new Date(2020, 0) });
  zip.end();
  return buffer(zip.outputStream);
}

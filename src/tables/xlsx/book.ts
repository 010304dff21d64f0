import { posix } from 'node:path';
import { MIB } from '../../common/base/limits';
import { Archive, damaged } from './archive';
import { readNumberFormats } from './numbers';
import { SharedStrings } from './shared-strings';

export interface Sheet {
  name: string;
  part: string;
  isHidden: boolean;
}

/** The sheets of a workbook, and what they share. Close `strings` when done. */
export interface Book {
  archive: Archive;
  sheets: Sheet[];
  strings: SharedStrings;
  formats: string[];
}

const MAX_INDEX_BYTES = 16 * MIB;

export async function openBook(path: string): Promise<Book> {
  const archive = await Archive.open(path);
  const workbook = (await linksOf(archive, '')).find(({ type }) => type === 'officeDocument');
  if (!workbook) throw damaged(path);
  const links = await linksOf(archive, workbook.part);
  const partOf = (wanted: string) => links.find(({ type }) => type === wanted)?.part;
  const sheets = (await elementsOf(archive, workbook.part, 'sheet')).flatMap((sheet) => {
    const [, id] = Object.entries(sheet).find(([key]) => key.endsWith(':id')) ?? [];
    const link = links.find((one) => one.id === id && one.type === 'worksheet');
    const { name = '', state = 'visible' } = sheet;
    return link ? [{ name, part: link.part, isHidden: state !== 'visible' }] : [];
  });
  const formats = await readNumberFormats(archive, partOf('styles'));
  return { archive, sheets, formats, strings: new SharedStrings(archive, partOf('sharedStrings')) };
}

/** The parts that a part refers to. Those of '' are the archive's own. */
async function linksOf(archive: Archive, from: string) {
  const folder = posix.dirname(from);
  const index = posix.join(folder, '_rels', `${posix.basename(from)}.rels`);
  return (await elementsOf(archive, index, 'Relationship')).map(
    ({ Id, Type = '', Target = '' }) => ({
      id: Id,
      type: posix.basename(Type),
      part: posix.resolve('/', folder, Target).slice(1),
    }),
  );
}

async function elementsOf(archive: Archive, part: string, wanted: string) {
  const found: Record<string, string>[] = [];
  const open = (name: string, attributes: Record<string, string>) => {
    if (name === wanted) found.push(attributes);
  };
  await archive.read(part, { open }, MAX_INDEX_BYTES);
  return found;
}

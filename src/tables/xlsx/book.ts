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

interface Link {
  id?: string;
  type: string;
  part: string;
}

const MAX_INDEX_BYTES = 16 * MIB;

export async function openBook(path: string): Promise<Book> {
  const archive = await Archive.open(path);
  const workbook = partOf(archive, await linksOf(archive, ''), 'officeDocument', 'workbook');
  if (!workbook) throw damaged(path);
  const links = await linksOf(archive, workbook);
  const sheets = (await elementsOf(archive, workbook, 'sheet')).flatMap((sheet) => {
    const [, id] = Object.entries(sheet).find(([key]) => key.endsWith(':id')) ?? [];
    const link = links.find((one) => one.id === id && one.type === 'worksheet');
    const { name = '', state = 'visible' } = sheet;
    return link ? [{ name, part: link.part, isHidden: state !== 'visible' }] : [];
  });
  const formats = await readNumberFormats(archive, partOf(archive, links, 'styles'));
  const strings = new SharedStrings(archive, partOf(archive, links, 'sharedStrings'));
  return { archive, sheets, formats, strings };
}

/** Writers link to parts that they leave out, and leave out links to parts in the usual place. */
function partOf(archive: Archive, links: Link[], type: string, usualName = type) {
  const linked = links.filter((link) => link.type === type).map(({ part }) => part);
  return [...linked, `xl/${usualName}.xml`].find((part) => archive.has(part));
}

/** The parts that a part refers to. Those of '' are the archive's own. */
async function linksOf(archive: Archive, from: string): Promise<Link[]> {
  const folder = posix.dirname(from);
  const index = posix.join(folder, '_rels', `${posix.basename(from)}.rels`);
  if (!archive.has(index)) return [];
  return (await elementsOf(archive, index, 'Relationship')).map(
    ({ Id, Type = '', Target = '' }) => ({
      id: Id,
      type: posix.basename(Type),
      part: posix.resolve('/', folder, Target.replaceAll('\\', '/')).slice(1),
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

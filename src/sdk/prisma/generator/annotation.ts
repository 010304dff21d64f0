import type { Annotation } from '../schema';

const OPTIONS = ['type', 'category', 'subject', 'mask', 'blindIndex', 'from', 'maxBytes', 'aad'];
const STRING = String.raw`"(?:[^"\\]|\\.)*"`;
const ANNOTATION = new RegExp(String.raw`^@encrypted(?:\s*\(((?:${STRING}|[^()"])*)\))?\s*$`, 'm');
const WORD = new RegExp(String.raw`${STRING}|\b[A-Za-z_][\w-]*`, 'g');

/** Also matches a misspelling, which must not leave a field in plaintext unnoticed. */
export const mentionsEncryption = (comment = ''): boolean => /@\s*en?cr[iy]/i.test(comment);

/** Reads `@encrypted(type: date, blindIndex: { unique: true })`: JSON whose words need no quotes. */
export function parseAnnotation(label: string, comment = ''): Annotation | undefined {
  if (!mentionsEncryption(comment)) return undefined;
  const match = ANNOTATION.exec(comment);
  const options =
    match && !mentionsEncryption(comment.replace(match[0], '')) && parseOptions(match[1] ?? '');
  if (!options)
    throw new Error(
      `${label}: cannot read the annotation. Give it a line of its own, as in ` +
        '/// @encrypted or /// @encrypted(type: date, blindIndex: true)',
    );
  const unknown = Object.keys(options).find((name) => !OPTIONS.includes(name));
  if (unknown)
    throw new Error(`${label}: @encrypted has no option ${unknown}. Use ${OPTIONS.join(', ')}`);
  return options;
}

function parseOptions(text: string): Annotation | undefined {
  const json = text.replace(WORD, (word) => (/^("|(true|false)$)/.test(word) ? word : `"${word}"`));
  try {
    return JSON.parse(`{${json}}`) as Annotation;
  } catch {
    return undefined;
  }
}

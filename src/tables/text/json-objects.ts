import { MAX_ROW_LENGTH, OVERLONG } from '../lines';

export interface JsonText {
  line: number;
  text: string;
}

/**
 * Cuts out the objects that lie within `wantedDepth` other objects, for JSON.parse to judge. At
 * depth 0, whatever else stands between them comes out too, as does an end that is cut off.
 */
export async function* splitObjects(
  chunks: AsyncIterable<string>,
  wantedDepth: number,
): AsyncGenerator<JsonText[]> {
  let [line, depth, brackets] = [1, 0, 0];
  let [isInString, isEscaped, isInJunk] = [false, false, false];
  let open: JsonText | undefined;
  for await (const chunk of chunks) {
    const found: JsonText[] = [];
    let start = 0;
    for (let at = 0; at < chunk.length; at++) {
      const character = chunk.charAt(at);
      if (character === '\n') line += 1;
      if (isInString) {
        isInString = isEscaped || character !== '"';
        isEscaped = !isEscaped && character === '\\';
      } else if (character === '{') {
        if (depth++ === wantedDepth) [open, start, isInJunk] = [{ line, text: '' }, at, false];
      } else if (character === '}' && depth > 0) {
        if (--depth !== wantedDepth || !open) continue;
        found.push(extended(open, chunk.slice(start, at + 1)));
        open = undefined;
      } else {
        isInString = character === '"';
        if (depth > 0) continue;
        if ('[]'.includes(character)) brackets += character === '[' ? 1 : -1;
        else if (character === ',') isInJunk = false;
        else if (character.trim() && !isInJunk) {
          found.push({ line, text: '' });
          isInJunk = true;
        }
      }
    }
    open &&= extended(open, chunk.slice(start));
    yield found;
  }
  if (depth > 0 || brackets !== 0) yield [{ line: open?.line ?? line, text: '' }];
}

function extended({ line, text }: JsonText, more: string): JsonText {
  const isOverlong = text === OVERLONG || text.length + more.length > MAX_ROW_LENGTH;
  return { line, text: isOverlong ? OVERLONG : text + more };
}

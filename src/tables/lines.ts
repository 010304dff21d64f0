export const MAX_ROW_LENGTH = 64 * 1024;

/** Stands for a line that was too long to keep. */
export const OVERLONG = '\uFFFF';

const ANY_LINE_END = /\r{0,2}\n|\r/;

/** For output in which a CR alone is data. */
export const LINE_FEED = /\r?\n/;

/** Splits a chunk's worth at a time. Unlike readline, it holds no endless line. */
export async function* splitLines(
  chunks: AsyncIterable<string>,
  lineEnd = ANY_LINE_END,
): AsyncGenerator<string[]> {
  let unfinished = '';
  let isOverlong = false;
  for await (const chunk of chunks) {
    const text = unfinished + chunk;
    // A CR at the very end may be the first half of a CRLF.
    const [heldBack = ''] = /\r{1,2}$/.exec(text.slice(-2)) ?? [];
    const lines = text.slice(0, text.length - heldBack.length).split(lineEnd);
    unfinished = lines.pop() ?? '';
    if (isOverlong && lines.length > 0) [lines[0], isOverlong] = [OVERLONG, false];
    if (unfinished.length > MAX_ROW_LENGTH) [unfinished, isOverlong] = ['', true];
    unfinished += heldBack;
    yield lines.map((line) => (line.length > MAX_ROW_LENGTH ? OVERLONG : line));
  }
  if (isOverlong || unfinished) yield [isOverlong ? OVERLONG : unfinished.replace(/\r+$/, '')];
}

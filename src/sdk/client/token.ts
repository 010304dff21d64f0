import { readFileSync } from 'node:fs';
import type { ClientOptions } from './types';

export type TokenSource = () => string | Promise<string>;

/** Gives the token for each request. No error quotes one. */
export function tokenSource({ token, tokenFile }: ClientOptions): TokenSource {
  if (tokenFile !== undefined) {
    if (token !== undefined) throw new TypeError('Give token or tokenFile, not both');
    return fromFile(tokenFile);
  }
  if (typeof token === 'function')
    return async () => checked(await token(), 'The token function must give a token');
  const fixed = checked(token, 'token must be a client token');
  return () => fixed;
}

function fromFile(path: string): TokenSource {
  if (typeof path !== 'string') throw new TypeError('tokenFile must be a path');
  const read = () => checked(contentOf(path), 'tokenFile must hold one token and nothing else');
  let last = read();
  // A read costs less than the request, and sees a replaced file or symlink that a watcher misses.
  return () => {
    try {
      last = read();
    } catch {
      // It is being rewritten. If it stays broken, the service refuses the last token in the end.
    }
    return last;
  };
}

function contentOf(path: string): string {
  try {
    return readFileSync(path, 'utf8');
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    // eslint-disable-next-line preserve-caught-error -- it quotes the path, which may be a token given by mistake
    throw new TypeError(`tokenFile cannot be read (${code})`);
  }
}

function checked(token: unknown, complaint: string): string {
  const trimmed = typeof token === 'string' ? token.trim() : '';
  if (!/^[\x21-\x7e]+$/.test(trimmed)) throw new TypeError(complaint);
  return trimmed;
}

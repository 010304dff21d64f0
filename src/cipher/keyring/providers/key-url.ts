import { createRequire } from 'node:module';
import { errorCodeOf, OperatorError } from '../../../common/base/errors';
import { isLoopback } from '../../../common/config/address';
import type { Settings } from '../../../common/config/settings';

// What the providers share in reading a URL. No message repeats one that was refused, as it may hold a secret.

export function badUrl(fault: string): OperatorError {
  return new OperatorError(`the root key's URL is not valid; ${fault}`);
}

/** Percent-decoded bytes. An unknown name is refused: skipping it could select another key. */
export function attributesOf(
  text: string,
  separator: string,
  known: readonly string[],
): Map<string, Buffer> {
  const attributes = new Map<string, Buffer>();
  for (const pair of text.split(separator).filter(Boolean)) {
    const [, name = '', value = ''] = /^([^=]+)=(.*)$/.exec(pair) ?? [];
    if (!known.includes(name) || attributes.has(name))
      throw badUrl(`between its "${separator}" it may have ${known.join(', ')}, each once`);
    if (/%(?![0-9a-f]{2})/i.test(value)) throw badUrl('write a % in it as %25');
    const parts = value
      .split(/%(..)/)
      .map((part, at) => Buffer.from(part, at % 2 ? 'hex' : 'utf8'));
    attributes.set(name, Buffer.concat(parts));
  }
  return attributes;
}

export function splitQuery(text: string): [path: string, query: string] {
  const [path = '', ...query] = text.split('?');
  return [path, query.join('?')];
}

export function serverAddress(text: string, { allowPlainHttp }: Settings): URL {
  if (!/^https?:\/\//i.test(text) || !URL.canParse(text))
    throw badUrl("give the server's address as https://HOST:PORT");
  const url = new URL(text);
  if (url.username || url.password || url.hash)
    throw badUrl('it takes no user name, password or #');
  if (url.protocol === 'http:' && !isLoopback(url.hostname) && !allowPlainHttp)
    throw badUrl(
      'it would send keys in the clear, so use https, or set FIELDKEY_ALLOW_PLAIN_HTTP=true',
    );
  return url;
}

/** The file of an optional peer. */
export function resolvePeer(name: string): string {
  try {
    return createRequire(__filename).resolve(name);
  } catch (error) {
    // Without the flag, npm in a checkout keeps it an optional peer and installs nothing.
    throw new OperatorError(
      `this root key needs the package ${name} (${errorCodeOf(error)}); run "npm install ${name} --save-prod" where fieldkey is installed`,
    );
  }
}

// A hash that is imported as a password locks its user out, and lets in whoever has the old table.

const isMixedHex = (run: string) => /\d/.test(run) && /[a-f]/i.test(run);

/** Unix's first crypt(3), bigcrypt and crypt16, which add blocks to it, and BSD's. */
const CRYPT = /^(_[./\dA-Za-z]{8}|[./\dA-Za-z]{2})([./\dA-Za-z]{10}[.26AEIMQUYcgkosw])+$/;
/** How a Cisco configuration names the type of what follows. */
const CISCO_TYPE = /^(.*\b(secret|password) )?[4-9] (?=\S+$)/;

const LOOKALIKES: [string, (text: string) => boolean][] = [
  // $uper$ecret1 is too short to hold a digest.
  [
    'a hash of an unknown $id$',
    (text) => /^!*\$[\w,=-]{1,40}\$./.test(text) && !/^(?=.{0,15}$)\$[a-z]+\$/i.test(text),
  ],
  ['a hash of an unknown {id}', (text) => /^\{[\w@.|-]{1,40}\}./.test(text)],
  ["Django's mark of an unusable password", (text) => /^![A-Za-z0-9]{20,}$/.test(text)],
  ['a hash of an unknown scheme', (text) => /^[a-z][\w:-]*\$[^\s$]*\$\S{13,}$/i.test(text)],
  // Also with a salt or a mark around it, and as the middle half of an MD5.
  [
    'a hash in hex',
    (text) => (text.match(/[0-9a-f]{24,}|^[0-9a-f]{16}$/gi) ?? []).some(isMixedHex),
  ],
  ['a hash in Base64', (text) => text.length % 4 === 0 && /^[\w+/-]{22,}==?$/.test(text)],
  ['a hash in Base64', (text) => /^(?=.*[+/])[A-Za-z0-9+/]{43,}$/.test(text)],
  // SHA-256 in any alphabet of Base64, as in Cisco's type 4.
  ['a hash in Base64', (text) => /^[\w./+-]{43}$/.test(text) && isJumbled(text)],
  ["Cisco's type 7", isCiscoType7],
  // A generated password is seldom this long, or has no symbol but the dot.
  [
    'a hash of Unix crypt',
    (text) => text.length >= 24 && /\.|.{35}/.test(text) && CRYPT.test(text) && isJumbled(text),
  ],
];

/** What a cell looks like, if it looks like a hash. */
export function describeHashShape(cell: string): string | undefined {
  const text = cell.replace(/^=?"(.*)"$/, '$1').replace(CISCO_TYPE, '');
  return LOOKALIKES.find(([, isLike]) => isLike(text))?.[0];
}

/** True for what may as well be a generated password as a hash of crypt or of Cisco's PIX. */
export function mayBeHash(text: string): boolean {
  return (CRYPT.test(text) || /^(?=.*[./])[./\dA-Za-z]{16}$/.test(text)) && isJumbled(text);
}

/** False for what is mostly words and numbers. */
function isJumbled(text: string): boolean {
  const rest = text.replace(/[A-Z]?[a-z]{3,}|\d{2,}|[./_-]/g, '');
  return rest.length > text.length * 0.3 && /[a-z]/.test(text) && /[A-Z]/.test(text);
}

/** An offset, then ASCII under XOR, in hex. Digits alone, or before one letter, are a password. */
function isCiscoType7(text: string): boolean {
  return /^[0-5]\d([0-7][\dA-F]){4,}$/.test(text) && /[A-F]./.test(text);
}

const MIN_DISTINCT_HASHES = 3;
/** A digest of 16 bytes or more. One whose size divides by three has no padding to show it. */
const BASE64 = /^[A-Za-z0-9+/]{22,}$/;
/** Of crypt16, and of bigcrypt for up to 16 characters. */
const LONG_CRYPT = /^[./\dA-Za-z]{24}$/;

/** One hash can pass for a generated password, so this looks at the whole column. */
export class HashColumnDetector {
  private readonly distinct = new Set<string>();
  private isAllCrypt = true;
  private isAllBase64 = true;
  private hasBase64Symbol = false;
  private length?: number;
  private firstLongLine = 0;
  /** Hash-like values minus the others. Every hash is hash-like, but only 1 in 16 passwords. */
  private longHashMargin = 0;

  add(password: string, line: number): void {
    // Shorter ones, such as * for a locked account, are refused anyway.
    if (password.length < 8 || password.startsWith('$')) return;
    this.length ??= password.length;
    this.isAllCrypt &&= CRYPT.test(password);
    this.isAllBase64 &&= password.length === this.length && BASE64.test(password);
    this.hasBase64Symbol ||= /[+/]/.test(password);
    if (this.distinct.size < MIN_DISTINCT_HASHES) this.distinct.add(password);
    if (!LONG_CRYPT.test(password)) return;
    const isHashLike = mayBeHash(password);
    this.longHashMargin += isHashLike ? 1 : -1;
    if (isHashLike) this.firstLongLine ||= line;
  }

  /** The evidence in words, or undefined if there is too little. */
  looksLikeHashes(): string | undefined {
    if (this.distinct.size === MIN_DISTINCT_HASHES) {
      if (this.isAllCrypt) return 'every password looks like a hash of Unix crypt';
      if (this.isAllBase64 && this.hasBase64Symbol)
        return 'every password looks like a hash in Base64';
    }
    if (this.longHashMargin <= 0) return undefined;
    return `the password on line ${this.firstLongLine} looks like a hash of Unix crypt`;
  }
}

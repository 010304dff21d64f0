import { isShapedLikeCrypt, mayBeHash } from './hash-lookalikes';

const CRYPTS_TO_DOUBT = 3;
/** Of crypt16, and of bigcrypt for up to 16 characters. */
const LONG_CRYPT = /^[./\dA-Za-z]{24}$/;

/** Judges by the whole column what no single cell can tell from a generated password. */
export class CryptDetector {
  private readonly crypts = new Set<string>();
  private isAllCrypt = true;
  private firstLong = 0;
  /** One in 16 generated passwords of that length has the shape, and every hash. */
  private longLead = 0;

  add(password: string, line: number): void {
    // Shorter ones, such as * for a locked account, are refused anyway.
    if (password.length < 8 || password.startsWith('$')) return;
    this.isAllCrypt &&= isShapedLikeCrypt(password);
    if (this.crypts.size < CRYPTS_TO_DOUBT) this.crypts.add(password);
    if (!LONG_CRYPT.test(password)) return;
    const isHashLike = mayBeHash(password);
    this.longLead += isHashLike ? 1 : -1;
    if (isHashLike) this.firstLong ||= line;
  }

  looksLikeCryptHashes(): string | undefined {
    if (this.isAllCrypt && this.crypts.size === CRYPTS_TO_DOUBT)
      return 'every password looks like a hash of Unix crypt';
    if (this.longLead <= 0) return undefined;
    return `the password on line ${this.firstLong} looks like a hash of Unix crypt`;
  }
}

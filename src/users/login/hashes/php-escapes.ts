// WordPress hashes a password after `addslashes`, and phpBB after `htmlspecialchars`. Their command
// lines and other programs make the same hashes of the password itself, so each form is tried.

const PHP_SCHEMES = ['phpass', 'wordpress', 'argon2'];
const ENTITIES: Record<string, string> = { '&': '&amp;', '<': '&lt;', '>': '&gt;', '"': '&quot;' };

/** `$2y$` is how PHP marks its BCrypt. */
export function mayBeFromPhp(scheme: string, passwordHash: string): boolean {
  return PHP_SCHEMES.includes(scheme) || passwordHash.startsWith('$2y$');
}

/** Only those that differ from the password. */
export function escapedFormsOf(password: string): string[] {
  return [
    password.replace(/['"\\]/g, '\\$&'),
    password.replace(/[&<>"]/g, (character) => ENTITIES[character] ?? character),
  ].filter((escaped) => escaped !== password);
}

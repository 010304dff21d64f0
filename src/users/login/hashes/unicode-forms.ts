/** The one form in which a new password is checked and hashed. */
export function canonical(password: string): string {
  return password.normalize('NFC');
}

/** The forms in which an earlier version, or another system, may have hashed this password. */
export function unicodeFormsOf(password: string): string[] {
  return [...new Set([canonical(password), password, password.normalize('NFD')])];
}

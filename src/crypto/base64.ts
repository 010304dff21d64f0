/** Accepts only the one spelling that Base64 itself writes; Node's decoder skips junk silently. */
export function decodeBase64(text: string): Buffer | undefined {
  const bytes = Buffer.from(text, 'base64');
  return bytes.toString('base64') === text ? bytes : undefined;
}

import { tooLarge } from '../../common/base/errors';
import { LIMITS } from '../../common/base/limits';
import { MAX_CONTEXT_BYTES } from '../../crypto/vault-value';
import { type Fields, optionalBytes } from './fields';

/** What a value is bound to. */
export interface Binding {
  /** With its mount. */
  name: string;
  context: Buffer;
  associatedData: Buffer;
}

export const BINDING_FIELDS = ['context', 'associated_data'];

export function readBinding(name: string, fields: Fields): Binding {
  return {
    name,
    context: optionalBytes(fields, 'context', MAX_CONTEXT_BYTES),
    associatedData: optionalBytes(fields, 'associated_data', LIMITS.aadBytes),
  };
}

/** The eighth byte tells whether a mount comes first, so no two bindings give the same bytes. */
export function aadOf({ name, context, associatedData }: Binding): Buffer {
  const head = `transit${name.includes(':') ? '/' : ':'}${name}:${context.toString('base64')}:`;
  return Buffer.concat([Buffer.from(head), associatedData]);
}

export function subjectOf({ name, context }: Binding): string {
  const subject = context.length > 0 ? `${name}/${context.toString('base64')}` : name;
  if (subject.length > LIMITS.subjectCharacters)
    throw tooLarge(
      'context',
      `is too long: /shred takes a NAME/CONTEXT of at most ${LIMITS.subjectCharacters} characters`,
    );
  return subject;
}

import type { Connection, Model } from './model/model';
import type { FieldCipher } from './rows/field-cipher';

/** What an adapter gives the core. */
export interface Database {
  /** Those with an encrypted field. */
  readonly models: Model[];
  readonly connection: Connection;
  /** False once the application has closed it. */
  isOpen?(): boolean;
}

export interface Attachment {
  database: Database;
  cipher: FieldCipher;
}

const attached = new Set<WeakRef<Attachment>>();

/** Lasts for as long as the caller holds the attachment. */
export function attach(attachment: Attachment): void {
  attached.add(new WeakRef(attachment));
}

/** Every database of this process that is attached and still open, through any ORM. */
export function attachments(): Attachment[] {
  return [...attached].flatMap((reference) => {
    const attachment = reference.deref();
    if (!attachment) attached.delete(reference);
    return attachment && attachment.database.isOpen?.() !== false ? [attachment] : [];
  });
}

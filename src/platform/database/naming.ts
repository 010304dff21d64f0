import { DefaultNamingStrategy } from 'typeorm';

/** `wrappedKey` is stored in `wrapped_key`. */
export class SnakeCaseColumns extends DefaultNamingStrategy {
  override columnName(property: string): string {
    return property.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
  }
}

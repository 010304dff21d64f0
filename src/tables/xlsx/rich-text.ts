import { MAX_ROW_LENGTH, OVERLONG } from '../lines';

/** Gathers one string from its runs, without the phonetic guides that Japanese Excel adds. */
export class RichText {
  private gathered = '';
  private isInText = false;
  private isInPhoneticGuide = false;

  /** A text stands in `t` elements, and a cell's value in a `v`. */
  constructor(private readonly element: 't' | 'v') {}

  open(name: string): void {
    if (name === 'rPh') this.isInPhoneticGuide = true;
    this.isInText = name === this.element && !this.isInPhoneticGuide;
  }

  text(text: string): void {
    if (this.isInText && this.gathered.length <= MAX_ROW_LENGTH) this.gathered += text;
  }

  close(name: string): void {
    if (name === 'rPh') this.isInPhoneticGuide = false;
    this.isInText = false;
  }

  take(): string {
    const text = this.gathered;
    this.gathered = '';
    if (text.length > MAX_ROW_LENGTH) return OVERLONG;
    if (!text.includes('_x')) return text;
    // How a workbook writes the characters that XML cannot hold.
    return text.replace(/_x([0-9A-Fa-f]{4})_/g, (_, hex: string) =>
      String.fromCharCode(parseInt(hex, 16)),
    );
  }
}

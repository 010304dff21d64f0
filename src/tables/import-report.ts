interface Finding {
  line: number;
  kind: keyof typeof COUNTED_AS;
  /** Never holds a value of the row. */
  cause: string;
}

const COUNTED_AS = { refused: 'refused', conflict: 'conflicts', warning: 'warnings' } as const;
const MAX_FINDINGS_KEPT = 1000;

export class ImportReport {
  readonly counts = { imported: 0, skipped: 0, refused: 0, conflicts: 0, warnings: 0 };
  /** Only the first ones are kept; `onFinding` is called for all. */
  readonly findings: Finding[] = [];

  constructor(private readonly onFinding: (finding: Finding) => void) {}

  note(line: number, kind: Finding['kind'], cause: string): void {
    this.counts[COUNTED_AS[kind]] += 1;
    if (this.findings.length < MAX_FINDINGS_KEPT) this.findings.push({ line, kind, cause });
    this.onFinding({ line, kind, cause });
  }
}

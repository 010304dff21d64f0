import { Injectable } from '@nestjs/common';
import pLimit from 'p-limit';
import type { ClientOrigin } from '../../../common/access/origin';
import { invalid, overloaded } from '../../../common/base/errors';
import { LIMITS } from '../../../common/base/limits';
import { countCharacters } from '../../../common/base/text';
import { formatTime, MINUTE, parseTime } from '../../../common/base/time';
import { Settings } from '../../../common/config/settings';
import { nextTurn } from '../../../common/scheduling/next-turn';
import { AuditService } from '../../audit/audit.service';
import { LAST_TIME } from '../../audit/block-index';
import { SharedCommit } from '../../commit/shared-commit';
import { Keyring } from '../../keyring/keyring';
import type { Period } from '../ranges';
import { ClientReads, Reads } from './client-reads';
import type { Exposure, ExposureRequest } from './exposure.dto';

const MAX_WAITING = 16;
const SUBJECTS_PER_TURN = 500;
/** A shorter walk is simply done again. */
const WORTH_KEEPING_ENTRIES = 20_000;
const KEPT_WALKS = 2;
const KEPT_MS = 5 * MINUTE;
/** How far the clocks of two instances may differ. */
const CLOCK_MARGIN_MS = 10_000;

/** The reads up to `until`, a time before which no entry will be added any more. */
interface Walk {
  reads: Reads;
  until: number;
  usedAt: number;
}

/**
 * Tells whose values a client read. A list of a million subjects takes a hundred calls, so a long
 * walk of the trail is kept for a while, and later calls read only what has been added since.
 */
@Injectable()
export class ExposureReports {
  /** Bounds the memory, and the share of the process that reports can take. */
  private readonly oneAtATime = pLimit(1);
  /** The least recently used comes first. */
  private readonly kept = new Map<string, Walk>();

  constructor(
    private readonly trail: ClientReads,
    private readonly audit: AuditService,
    private readonly keyring: Keyring,
    private readonly commit: SharedCommit,
    private readonly settings: Settings,
  ) {}

  async report(origin: ClientOrigin, request: ExposureRequest): Promise<Exposure> {
    const { namespace } = origin;
    const { client, subjects = [] } = request;
    const from = parseTime(request.from ?? '') ?? 0;
    const to = parseTime(request.to ?? '') ?? LAST_TIME;
    if (to <= from) throw invalid('to', 'must be later than from');
    subjects.forEach(checkSubject);
    if (this.oneAtATime.pendingCount >= MAX_WAITING) throw overloaded();
    const found = await this.oneAtATime(async () => {
      const parts = await this.readsOf(namespace, client, { from, to });
      const total = (of: (reads: Reads) => number) => of(parts[0]) + of(parts[1]);
      return {
        subjects: total((reads) => reads.subjects.size),
        values: total(({ values }) => values),
        leases: total(({ leases }) => leases),
        withoutSubject: total(({ withoutSubject }) => withoutSubject),
        matches: await this.matches(namespace, subjects, parts),
      };
    });
    const trailStartsAt = await this.audit.trailStart(namespace);
    const period = `${request.from ? formatTime(from) : ''}..${request.to ? formatTime(to) : ''}`;
    const target = `${client} ${period} (${subjects.length})`;
    await this.commit.append([{ origin, operation: 'audit.exposure', outcome: 'ok', target }]);
    return { ...found, trailStartsAt };
  }

  forgetUnused(): void {
    for (const [name, { usedAt }] of this.kept)
      if (performance.now() - usedAt > KEPT_MS) this.kept.delete(name);
  }

  /** The part that can be kept, and the recent part in which a commit may still land. */
  private async readsOf(
    namespace: string,
    client: string,
    { from, to }: Period,
  ): Promise<[Reads, Reads]> {
    const name = `${namespace} ${client} ${from}`;
    const known = this.kept.get(name);
    // Taken out meanwhile, so that a walk that fails halfway is not used again.
    this.kept.delete(name);
    const walk = known && known.until <= to ? known : { reads: new Reads(), until: from };
    const settled = Date.now() - this.settings.databaseTimeoutMs - CLOCK_MARGIN_MS;
    const until = Math.max(walk.until, Math.min(to, settled));
    await this.trail.addTo(walk.reads, namespace, client, { from: walk.until, to: until });
    if (walk.reads.walked >= WORTH_KEEPING_ENTRIES)
      this.kept.set(name, { reads: walk.reads, until, usedAt: performance.now() });
    for (const old of [...this.kept.keys()].slice(0, -KEPT_WALKS)) this.kept.delete(old);
    const recent = new Reads(walk.reads);
    await this.trail.addTo(recent, namespace, client, { from: until, to });
    return [walk.reads, recent];
  }

  private async matches(namespace: string, subjects: string[], parts: Reads[]): Promise<string[]> {
    const matches: string[] = [];
    for (const [at, subject] of [...new Set(subjects)].entries()) {
      if (at % SUBJECTS_PER_TURN === 0) await nextTurn();
      const hash = this.keyring.hashSubject(namespace, subject);
      if (parts.some((reads) => reads.subjects.has(hash))) matches.push(subject);
    }
    return matches;
  }
}

function checkSubject(subject: unknown, at: number): void {
  const max = LIMITS.subjectCharacters;
  const refuse = (fault: string) => invalid(`subjects[${at}]`, fault);
  if (typeof subject !== 'string') throw refuse('must be a string');
  if (subject.length > max && (subject.length > 2 * max || countCharacters(subject) > max))
    throw refuse(`must have at most ${max} characters`);
  if (!subject.isWellFormed()) throw refuse('must be well-formed Unicode');
  if (subject.trim() === '') throw refuse('must not be empty');
}

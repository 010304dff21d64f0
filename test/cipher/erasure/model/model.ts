/**
 * What must be readable, from the promises alone: a shred covers the values made before it in any
 * backup, and stands until it is itself undone. Where the promises leave room, both answers pass.
 */
export class Model {
  /** Every value ever made, and those that the store has now. */
  values = [];
  present = new Set();
  shreds = [];
  backups = [];
  holds = [];
  /** A closure is like a value that its shred covers: it stands until that is undone. */
  closures = [];
  windowMs = 0;
  /** False for the hour after a restore, in which the service doubts its clock. */
  isSettled = true;
  /** How far the clock is wrong. */
  leap = 0;

  constructor(readonly now: () => number) {}

  encrypted(value, ttlMs) {
    const expiresAt = this.now() + (ttlMs ?? Infinity);
    const made = { ...value, expiresAt, wasLeapt: this.leap > 0 };
    this.values.push(made);
    this.present.add(made);
  }

  held(hold) {
    this.holds.push({ ...hold, placedAt: this.now() });
  }

  holdsOn({ subject, category }) {
    const covers = (hold) => !hold.category || hold.category === category;
    return this.holds.filter((hold) => hold.subject === subject && covers(hold));
  }

  /** True, false or 'perhaps'. */
  isClosed(subject) {
    const closures = this.closures.filter((closure) => closure.subject === subject);
    const states = closures.flatMap((one) =>
      this.#covering(one).map(({ states }) => states.get(one)),
    );
    return states.includes('standing') || (states.includes('perhaps undone') && 'perhaps');
  }

  reopened(subject) {
    this.closures = this.closures.filter((closure) => closure.subject !== subject);
  }

  shredded(request, values, closed = []) {
    const closures = closed.map((subject) => ({ subject, isClosure: true }));
    this.closures.push(...closures);
    values = [...values, ...closures];
    const { windowMs } = this;
    const states = new Map(values.map((value) => [value, 'standing']));
    const endsAt = this.now() + windowMs;
    this.shreds.push({ ...request, states, windowMs, endsAt, wasLeapt: this.leap > 0 });
  }

  /** `reach` says whether the undo selects this shred of this value: true, false or 'perhaps'. */
  undone(reach) {
    for (const shred of this.shreds)
      for (const [value, state] of shred.states) {
        const reaches = state !== 'undone' && reach(shred, value);
        if (!reaches) continue;
        // A hold keeps a window open. A store that lacks the key may not know whose it is.
        const isKeptOpen =
          !value.wasRestored && !value.isClosure && this.#isHeldSince(value, shred.endsAt);
        const isInTime = shred.windowMs > 0 && (this.now() < shred.endsAt || isKeptOpen);
        const mayOutlast = value.isClosure || this.holdsOn(value).length > 0;
        // A shred of a waiting key waits as long as that does.
        const mayBeOpen = this.#covering(value).some(
          (other) => this.#mayBeOpen(other, shred) || (mayOutlast && other.windowMs > 0),
        );
        if (isInTime && reaches === true) shred.states.set(value, 'undone');
        else if (mayBeOpen) shred.states.set(value, 'perhaps undone');
      }
  }

  backedUp(backup) {
    const { windowMs, leap } = this;
    this.backups.push({ ...backup, present: new Set(this.present), windowMs, leap });
  }

  restored({ present, windowMs, leap }) {
    Object.assign(this, { present: new Set(present), windowMs, isSettled: false });
    for (const value of this.values) value.wasRestored = true;
    // What began under a clock that was ahead is corrected anew, and counts from the restore.
    for (const shred of this.shreds) shred.mayBeLate ||= shred.wasLeapt;
    for (const value of present) value.mayBeLate ||= value.wasLeapt && leap > 0;
  }

  mustBeReadable(value) {
    const isUndone = (shred) => shred.states.get(value) === 'undone';
    const mayBeExpired =
      this.now() + Math.max(this.leap, 0) >= value.expiresAt &&
      !this.#isHeldSince(value, value.expiresAt);
    return this.present.has(value) && !mayBeExpired && this.#covering(value).every(isUndone);
  }

  mustBeRefused(value) {
    const isExpired =
      this.now() >= value.expiresAt &&
      !value.mayBeLate &&
      this.leap >= 0 &&
      this.holdsOn(value).length === 0;
    return !this.present.has(value) || isExpired || this.#standing(value).length > 0;
  }

  /** After the background work, the key's bytes must have left the store. */
  mustBeDestroyed(value) {
    if (!this.isSettled || this.leap !== 0 || this.holdsOn(value).length > 0) return false;
    const hasEnded = (shred) => !this.#mayBeOpen(shred);
    if (!this.#covering(value).every(hasEnded)) return false;
    return this.#standing(value).length > 0 || (this.now() >= value.expiresAt && !value.mayBeLate);
  }

  #mayBeOpen({ windowMs, endsAt, mayBeLate }, joined?) {
    const hasEnded = this.now() >= endsAt && this.isSettled && !mayBeLate;
    return windowMs > 0 && (!hasEnded || joined?.mayBeLate === true);
  }

  #isHeldSince(value, time) {
    return this.holdsOn(value).some(({ placedAt }) => placedAt < time);
  }

  #covering(value) {
    return this.shreds.filter(({ states }) => states.has(value));
  }

  #standing(value) {
    return this.shreds.filter(({ states }) => states.get(value) === 'standing');
  }
}

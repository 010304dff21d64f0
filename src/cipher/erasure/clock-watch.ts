import { HOUR, MINUTE } from '../../common/base/time';

export interface ClockState {
  /** The last reading that was believed, plus the running time since. */
  trusted: number;
  /** A reading that disagrees, carried forward likewise, and for how long it has held. */
  doubt?: { time: number; heldMs: number };
}

/** Drift, and a restart's downtime, up to this much are believed at once. */
export const TOLERANCE_MS = 5 * MINUTE;
const PROBATION_MS = HOUR + TOLERANCE_MS;

/**
 * Takes a reading of the wall clock, `elapsedMs` of running time after the last. One that disagrees
 * is believed only after it has held for over an hour: a leap and a long downtime look alike.
 */
export function advance(state: ClockState, elapsedMs: number, wall: number): ClockState {
  let trusted = state.trusted + elapsedMs;
  let doubt = state.doubt && {
    time: state.doubt.time + elapsedMs,
    heldMs: state.doubt.heldMs + elapsedMs,
  };
  if (doubt && wall < doubt.time - TOLERANCE_MS) doubt = undefined;
  // A leap back that the clock has left again says nothing about the time.
  if (doubt && doubt.time < trusted && wall > doubt.time + TOLERANCE_MS) doubt = undefined;
  // The reading that has held, not the present one, which may have leapt again.
  if (doubt && doubt.heldMs >= PROBATION_MS) [trusted, doubt] = [doubt.time, undefined];
  if (Math.abs(wall - trusted) <= TOLERANCE_MS) return { trusted: wall };
  return { trusted, doubt: doubt ?? { time: wall, heldMs: 0 } };
}

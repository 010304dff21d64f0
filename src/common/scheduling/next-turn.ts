import { setImmediate } from 'node:timers/promises';

let last = Promise.resolve();

/**
 * Long work awaits this between its steps, so that other requests are served meanwhile. One waiter
 * goes on in each turn of the event loop, so many long reads hold it no longer than one does.
 */
export function nextTurn(): Promise<void> {
  return (last = last.then(() => setImmediate()));
}

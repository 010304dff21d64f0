import { button, fill, h, hint } from '../dom.js';
import { explainToAuditor, words } from './words.js';

class Stopped extends Error {}

/** Shows how far the work is. It throws if the reader has stopped the work or left the view. */
export type Report = (progress: string) => void;

/** A button for long work, which stops the work if it is pressed again. `work` gives a last word. */
export function task(
  label: string,
  work: (report: Report) => Promise<string | undefined>,
  className = '',
): HTMLElement {
  const status = h('div', { role: 'status' });
  const start = button(label, toggle, className);
  let running: object | undefined;

  function end(message?: Node): void {
    running = undefined;
    start.textContent = label;
    fill(status, message);
  }

  async function toggle(): Promise<void> {
    if (running) return end();
    const run = (running = {});
    start.textContent = words().stop;
    fill(status);
    try {
      const lastWord = await work((progress) => {
        if (running !== run || !status.isConnected) throw new Stopped();
        fill(status, hint(progress));
      });
      if (running === run) end(lastWord ? hint(lastWord) : undefined);
    } catch (error) {
      if (running === run)
        end(h('p', { className: 'error', role: 'alert' }, explainToAuditor(error)));
    }
  }

  return h('div', { className: 'actions' }, start, status);
}

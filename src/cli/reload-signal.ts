// Imported before all else: loading takes a while, and a SIGHUP that nobody listens for is fatal.

let isPending = false;
let reload = (): void => void (isPending = true);

if (process.argv[2] === 'serve') process.on('SIGHUP', () => reload());

/** Also runs at once if a signal came during the start, when the files may have been read already. */
export function onReloadSignal(listener: () => void): void {
  reload = listener;
  if (isPending) listener();
}

// Preloaded into a command or a server. It shifts the wall clock by TEST_CLOCK_SHIFT_MS.
const shift = Number(process.env.TEST_CLOCK_SHIFT_MS);
const realNow = Date.now;

Date.now = () => realNow() + shift;
globalThis.Date = new Proxy(Date, {
  construct: (target, args, newTarget) =>
    Reflect.construct(target, args.length > 0 ? args : [Date.now()], newTarget),
});

import fc from 'fast-check';
import { withCleanUp } from '../../../support/resources';
import { backUp, sequences, settle, setWindow } from './commands';
import { Model } from './model';
import { Service } from './service';

// For a long run: ERASURE_SEQUENCES=10000 ERASURE_SEED=2 npm test -- erasure/model
const SEQUENCES = Number(process.env.ERASURE_SEQUENCES ?? (DIALECT === 'sqlite' ? 40 : 20));
const SEED = Number(process.env.ERASURE_SEED ?? 1);
// A start costs more than a sequence, so several sequences share a store, each with its own subjects.
const PER_STORE = 20;

const seeds = Array.from({ length: Math.ceil(SEQUENCES / PER_STORE) }, (_, at) => SEED * 1e6 + at);

test.each(seeds)('erasure holds in any order of events (seed %d)', (seed) =>
  withCleanUp(async () => {
    const service = await Service.start();
    let runs = 0;
    const holds = async ({ windowMs, commands }) => {
      const model = new Model(service.now);
      Object.assign(model, { prefix: `${(runs += 1)}/`, isSettled: false });
      service.leap = 0;
      await settle(model, service);
      model.startedAt = service.now();
      await setWindow(model, service, windowMs);
      await backUp(model, service);
      await fc.asyncModelRun(() => ({ model, real: service }), commands);
    };
    await fc.assert(fc.asyncProperty(sequences, holds), {
      seed,
      numRuns: PER_STORE,
      endOnFailure: true,
    });
  }),
);

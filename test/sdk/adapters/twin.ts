import { dialect } from '../typeorm/application';
import { newId, pick } from './clinic';

const SEEDS = process.env.TWIN_SEED ? [Number(process.env.TWIN_SEED)] : [1, 2];
const STEPS = Number(process.env.TWIN_STEPS ?? 60);
const PLAIN = { patient: 'twin', visit: 'twinVisit' };
const SEALED = { patient: 'patient', visit: 'visit' };
const PATIENT = { id: 0, city: 0, name: 0, email: 0, weight: 0 };
const VISIT = { id: 0, patientId: 0, room: 0, diagnosis: 0 };

/** Gives operations, each a name and a function of a database and the names of its tables. */
function operationsFrom(seed) {
  let state = seed;
  const below = (limit) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return Math.floor((state / 2 ** 32) * limit);
  };
  const oneOf = (items) => items[below(items.length)];
  const [patients, visits] = [0, 1].map(() => Array.from({ length: 6 }, newId));
  const text = () => oneOf(['', 'flu', "o'neil", '𠮷田', ' x ', 'null', 'fk1.AAAA', '"\\']);
  const email = () => `${oneOf([...'abcdefgh'])}@example.com`;
  const orNull = (value) => (below(4) === 0 ? null : value);
  const some = (data) => {
    const always = oneOf(Object.keys(data));
    return Object.fromEntries(Object.entries(data).filter(([name]) => name === always || below(2)));
  };
  const patient = () => ({
    city: orNull(text()),
    name: text(),
    email: orNull(email()),
    weight: orNull(oneOf([0, -1.5, 1e21, 72])),
  });
  const visit = () => ({ patientId: oneOf(patients), room: text(), diagnosis: orNull(text()) });
  const newPatient = () => ({ id: oneOf(patients), ...patient() });
  const call = (method, table, ...values) => [
    `${method} ${table} ${JSON.stringify(values)}`,
    async (db, tables) => {
      const result = await db[method](tables[table], ...structuredClone(values));
      return method === 'find' ? result.map((row) => pick(row, PATIENT)) : undefined;
    },
  ];
  const writes = [
    () => call('create', 'patient', newPatient()),
    () => call('createMany', 'patient', [newPatient(), newPatient()]),
    () => call('update', 'patient', oneOf(patients), some(patient())),
    () => call('create', 'visit', { id: oneOf(visits), ...visit() }),
    () => call('update', 'visit', oneOf(visits), some(visit())),
  ];
  const others = [
    // MySQL's upsert goes by any unique column, so it gets an address of its own.
    (id = oneOf(patients)) =>
      call('upsert', 'patient', { ...patient(), id, email: `${id}@b.test` }),
    () => call('remove', 'patient', oneOf(patients)),
    () => call('remove', 'visit', oneOf(visits)),
    () => call('find', 'patient', { where: { email: orNull(email()) } }),
    () => call('find', 'patient', { where: { email: [email(), email(), email()] } }),
    () => {
      const [id, change] = [oneOf(patients), some(patient())];
      const loadAndSave = async (db, tables) => {
        const [row] = await db.find(tables.patient, { where: { id } });
        if (row) await db.save(tables.patient, Object.assign(row, change));
      };
      return [`save ${id} ${JSON.stringify(change)}`, loadAndSave];
    },
    () => {
      const [steps, fails] = [[oneOf(writes)(), oneOf(writes)()], below(3) === 0];
      const both = (db, tables) =>
        db.transaction?.(async (inside) => {
          for (const [, step] of steps) await step(inside, tables);
          if (fails) throw new Error('rolled back');
        });
      return [`transaction ${steps.map(([name]) => name).join(', ')} ${fails}`, both];
    },
  ];
  return Array.from({ length: STEPS }, () => oneOf([...writes, ...writes, ...others])());
}

async function stateOf(db, tables) {
  const rows = await db.find(tables.patient, { withVisits: true });
  return rows.map((row) => ({
    ...pick(row, PATIENT),
    visits: row.visits.map((visit) => pick(visit, VISIT)).sort((one, two) => one.id - two.id),
  }));
}

export function testAgainstTwin(app, driver) {
  test.each(SEEDS)(
    `random operations act as on a plain twin (${dialect}, seed %i)`,
    async (seed) => {
      const db = await app.through(driver);
      let most = 0;
      for (const [at, [name, operation]] of operationsFrom(seed).entries()) {
        const outcomes = [];
        for (const tables of [PLAIN, SEALED]) {
          const result = await Promise.resolve(operation(db, tables)).catch(() => 'failed');
          outcomes.push({ step: `${at}: ${name}`, result, state: await stateOf(db, tables) });
        }
        expect(outcomes[1]).toEqual(outcomes[0]);
        most = Math.max(most, outcomes[0].state.length);
      }
      expect(most).toBeGreaterThan(2);
      for (const table of ['patient', 'visit'])
        expect(await db.verify(table)).toMatchObject({ missing: 0, different: 0, damaged: [] });
    },
  );
}

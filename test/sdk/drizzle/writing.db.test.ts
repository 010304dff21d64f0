import { and, eq, gt, inArray, or, sql } from 'drizzle-orm';
import { randomUUID } from 'node:crypto';
import { encrypted } from '../../../src/sdk/drizzle';
import { notes, on, patients, schema, useClinic, visits } from './clinic';
import { autoId, connect, core, dialect, execute, int, table, text, upsert } from './databases';

const app = useClinic();
let db;
beforeEach(() => {
  ({ db } = app);
});

const column = async (own, source = own.table, from = db) =>
  (await from.select({ own }).from(source).orderBy(source.id)).map((row) => row.own);
const inserted = (name) => sql.raw(dialect === 'mysql' ? `values(${name})` : `excluded.${name}`);

describe('inserts', () => {
  test('automatic ids, beside given ones, never repeat a deleted one', async () => {
    const seal = jest.spyOn(app.client, 'seal');
    await db.insert(patients).values([{ name: 'Ann' }, { name: 'Bob', email: 'b@b.org' }]);
    expect(seal).toHaveBeenCalledTimes(1);
    const [ann, bob] = await column(patients.id);
    await db.delete(patients).where(eq(patients.id, bob));
    await Promise.all(['Cy', 'Cy', 'Cy'].map((name) => db.insert(patients).values({ name })));
    await db.insert(patients).values([{ id: 900, name: 'Di' }, { name: 'Ed' }]);
    expect((await column(patients.name)).sort()).toEqual(['Ann', 'Cy', 'Cy', 'Cy', 'Di', 'Ed']);
    expect(await column(patients.id)).not.toContain(bob);
    await db.$fieldkey.eraseSubject(`patients/${ann}`);
    expect((await column(patients.name)).filter((name) => name === null)).toHaveLength(1);
  });

  test('defaults and $onUpdate, with a casing and ids from the database or the application', async () => {
    const random = {
      postgres: 'gen_random_uuid()',
      mysql: '(uuid())',
      sqlite: '(hex(randomblob(8)))',
    };
    const idType = dialect === 'postgres' ? core.uuid : text;
    const columns = (id) => ({
      id,
      homeTown: encrypted().$defaultFn(() => 'Oslo'),
      lastSeen: encrypted({ type: 'number' }).$onUpdate(() => ++clock),
      plainNote: text(),
    });
    let clock = 0;
    const tables = {
      a: table('by_database', columns(idType().primaryKey().default(sql.raw(random[dialect])))),
      b: table('by_application', columns(idType().primaryKey().$defaultFn(randomUUID))),
      ...(dialect === 'postgres' && {
        c: table('by_identity', columns(int().primaryKey().generatedAlwaysAsIdentity())),
      }),
    };
    const own = await app.with(tables, { casing: 'snake_case' });
    for (const one of Object.values(tables)) {
      clock = 0;
      await own.insert(one).values([{}, { homeTown: 'Rome' }]);
      const rome = (await own.select().from(one)).find(({ homeTown }) => homeTown === 'Rome');
      await own.update(one).set({ plainNote: 'x' }).where(eq(one.id, rome.id));
      const rows = await own.select().from(one);
      expect(rows.map((row) => `${row.homeTown} ${row.lastSeen}`).sort()).toEqual([
        'Oslo 1',
        'Rome 3',
      ]);
    }
    expect((await app.stored('by_database'))[0].home_town).toMatch(/^fk1\./);
  });

  test('prepared writes', async () => {
    const [id, name] = ['id', 'name'].map((key) => sql.placeholder(key));
    const add = db.insert(patients).values({ id, name }).prepare('add');
    const rename = db.update(patients).set({ name }).where(eq(patients.id, id)).prepare('rename');
    await add.execute({ id: 1, name: 'Ann' });
    await add.execute({ id: 2, name: 'Bob' });
    await rename.execute({ id: 3, name: 'Nobody' });
    await rename.execute({ id: 2, name: 'Rob' });
    expect(await column(patients.name)).toEqual(['Ann', 'Rob']);
    expect(await column(patients.nameMasked)).toEqual(['A**', 'R**']);
  });

  on('postgres', 'sqlite')(
    'returning gives plaintext, without a call for what was just sealed',
    async () => {
      const open = jest.spyOn(app.client, 'open');
      const who = { who: patients.name };
      expect(
        await db.insert(patients).values({ name: 'Ann', email: 'a@a.org' }).returning(who),
      ).toStrictEqual([{ who: 'Ann' }]);
      const ann = eq(patients.email, 'a@a.org');
      expect(
        await db.update(patients).set({ name: 'Anna' }).where(ann).returning(who),
      ).toStrictEqual([{ who: 'Anna' }]);
      expect(open).not.toHaveBeenCalled();
      expect(await db.update(patients).set({ ward: 'x' }).returning(who)).toStrictEqual([
        { who: 'Anna' },
      ]);
      expect(await db.delete(patients).where(ann).returning(who)).toStrictEqual([{ who: 'Anna' }]);
    },
  );

  on('postgres', 'sqlite')(
    'a delete that returns a damaged value does not seem to have failed',
    async () => {
      const warn = jest.spyOn(process, 'emitWarning').mockImplementation();
      await execute(db, sql`insert into patients (id, name) values (1, 'Ann')`);
      expect(await db.delete(patients).returning({ name: patients.name })).toEqual([
        { name: undefined },
      ]);
      expect(warn).toHaveBeenCalledWith(
        expect.stringMatching(/patients\.name .*damaged/),
        expect.anything(),
      );
    },
  );

  on('mysql')('$returningId, and no half-written row when the service fails', async () => {
    const ids = await db
      .insert(patients)
      .values([{ name: 'Ann' }, { name: 'Bob' }])
      .$returningId();
    expect(ids.map(({ id }) => id)).toEqual(await column(patients.id));
    jest.spyOn(app.client, 'seal').mockRejectedValue(new Error('away'));
    await expect(db.insert(patients).values({ name: 'Cy' })).rejects.toThrow('away');
    await db.transaction((tx) =>
      expect(tx.insert(patients).values({ name: 'Di' })).rejects.toThrow('away'),
    );
    expect(await column(patients.name)).toEqual(['Ann', 'Bob']);
  });

  test('a conflict that is ignored', async () => {
    await db.insert(patients).values({ name: 'Ann', email: 'a@a.org' });
    const rows = [
      { name: 'Twin', email: 'A@a.org' },
      { name: 'Bob', email: 'b@b.org' },
    ];
    await (dialect === 'mysql'
      ? db.insert(patients).ignore().values(rows)
      : db.insert(patients).values(rows).onConflictDoNothing({ target: patients.email }));
    expect(await column(patients.name)).toEqual(['Ann', 'Bob']);
  });

  test("neither Drizzle's log nor its errors hold plaintext", async () => {
    const lines = [];
    const logger = {
      logQuery: (...all) =>
        lines.push(JSON.stringify(all, (_key, it) => (typeof it === 'bigint' ? `${it}` : it))),
    };
    const logged = app.wrap(connect(app.location, { schema, logger }));
    const add = () => logged.insert(patients).values({ name: 'Secret', email: 'secret@a.org' });
    await add();
    await logged.update(patients).set({ name: 'Secret' }).where(eq(patients.email, 'secret@a.org'));
    lines.push(
      await add().then(
        () => 'secret',
        (error) => error.stack,
      ),
    );
    expect(lines.join()).toMatch(/fk1\./);
    expect(lines.join()).not.toMatch(/secret/i);
  });
});

describe('upserts', () => {
  test('by a blind index, each row is sealed for the id that it keeps', async () => {
    await db.insert(patients).values([
      { name: 'Ann', email: 'a@a.org' },
      { name: 'Bob', email: 'b@b.org' },
    ]);
    const ids = await column(patients.id);
    const rows = [
      { name: 'Rob', email: 'B@b.org' },
      { name: 'Cy', email: 'c@c.org' },
      { name: 'Anna', email: 'a@a.org' },
    ];
    const set = { name: inserted('name'), nameMasked: inserted('name_masked'), ward: 'seen' };
    await upsert(db.insert(patients).values(rows), patients.email, set);
    expect(await db.select().from(patients).orderBy(patients.id)).toMatchObject([
      { id: ids[0], name: 'Anna', nameMasked: 'A***', ward: 'seen' },
      { id: ids[1], name: 'Rob', email: 'b@b.org', ward: 'seen' },
      { name: 'Cy', ward: null },
    ]);
  });

  test('a new owner takes the values that the upsert does not set', async () => {
    await app.addAnnAndBob();
    await upsert(db.insert(visits).values({ id: 10, patientId: 2 }), visits.id, {
      patientId: inserted('patient_id'),
    });
    await upsert(db.insert(visits).values({ id: 11, patientId: 3, diagnosis: 'x' }), visits.id, {
      id: sql`${visits.id}`,
    });
    await db.$fieldkey.eraseSubject('patients/1');
    expect(await column(visits.diagnosis)).toEqual(['flu', null, 'cold']);
  });

  on('postgres', 'mysql')('writers that race for one new row all succeed', async () => {
    const names = ['A', 'B', 'C', 'D', 'E', 'F'];
    await Promise.all(
      names.map((name) =>
        upsert(db.insert(patients).values({ name, email: 'a@a.org' }), patients.email, { name }),
      ),
    );
    expect(await column(patients.name)).toEqual([expect.stringMatching(/^[A-F]$/)]);
  });

  test('a row that appears after the read is sealed for its own subject', async () => {
    app.beforeNextSeal(() =>
      app.wrap(app.plain).insert(patients).values({ id: 5, name: 'Ann', email: 'a@a.org' }),
    );
    await upsert(
      db.insert(patients).values({ id: 6, name: 'New', email: 'a@a.org' }),
      patients.email,
      { name: 'Anna' },
    );
    expect(await db.select().from(patients)).toMatchObject([{ id: 5, name: 'Anna' }]);
  });
});

describe('updates', () => {
  beforeEach(() => app.addAnnAndBob());

  test('a change of owner in between is noticed', async () => {
    const visit = eq(visits.id, 10);
    app.beforeNextSeal(() => app.wrap(app.plain).update(visits).set({ patientId: 2 }).where(visit));
    await db.update(visits).set({ diagnosis: 'mumps', room: 'a' }).where(visit);
    await db.$fieldkey.eraseSubject('patients/1');
    expect(await db.select().from(visits).where(visit)).toEqual([
      { id: 10, patientId: 2, diagnosis: 'mumps', room: 'a' },
    ]);
  });

  test('a new id takes the values along, and further conditions count', async () => {
    await db
      .update(patients)
      .set({ id: 7 })
      .where(inArray(patients.id, [3]));
    await db
      .update(patients)
      .set({ name: 'No' })
      .where(and(eq(patients.id, 1), eq(patients.ward, 'west')));
    await db.update(patients).set({ ward: 'north' });
    expect(await column(patients.name)).toEqual(['Ann', 'Bob', 'Cy']);
    expect(await column(patients.id)).toEqual([1, 2, 7]);
  });

  test('transactions nest, roll back, and take concurrent writes and an erasure', async () => {
    const rename = (tx, name) => tx.update(patients).set({ name }).where(eq(patients.id, 1));
    await db.transaction(async (tx) => {
      await Promise.all([rename(tx, 'One'), rename(tx, 'Two')]);
      const failing = tx.transaction(async (inner) => {
        await rename(inner, 'Three');
        expect((await column(patients.name, patients, inner))[0]).toBe('Three');
        inner.rollback();
      });
      await expect(failing).rejects.toThrow('Rollback');
      await tx.update(patients).set({ ward: 'gone' }).where(eq(patients.id, 2));
      await db.$fieldkey.eraseSubject('patients/2', { transaction: tx });
    });
    expect(await column(patients.name)).toEqual(['Two', null, 'Cy']);
  });

  const one = eq(visits.id, 10);
  test.each([
    ['without a condition', () => db.update(visits).set({ diagnosis: 'x' })],
    [
      'by a column that is not unique',
      () => db.update(visits).set({ diagnosis: 'x' }).where(eq(visits.patientId, 2)),
    ],
    [
      'by or()',
      () =>
        db
          .update(visits)
          .set({ diagnosis: 'x' })
          .where(or(one, eq(visits.id, 99))),
    ],
    [
      'by a fragment that widens and()',
      () =>
        db
          .update(visits)
          .set({ diagnosis: 'x' })
          .where(and(one, sql`1 = 1 or 1 = 1`)),
    ],
    [
      'of the subject in bulk',
      () => db.update(visits).set({ patientId: 2 }).where(gt(visits.id, 0)),
    ],
    [
      'of the subject by SQL',
      () =>
        db
          .update(visits)
          .set({ patientId: sql`patient_id + 1` })
          .where(one),
    ],
    [
      'by SQL',
      () =>
        db
          .update(visits)
          .set({ diagnosis: sql`'x'` })
          .where(one),
    ],
    ['from a column', () => db.update(visits).set({ diagnosis: visits.room }).where(one)],
    ['to a column', () => db.update(visits).set({ room: visits.diagnosis }).where(one)],
    [
      'an insert of SQL',
      () => db.insert(visits).values({ id: 1, patientId: 1, diagnosis: sql`'x'` }),
    ],
    [
      'an insert with a computed subject',
      () => db.insert(visits).values({ id: 1, patientId: sql`1`, diagnosis: 'x' }),
    ],
    ['an insert without a subject', () => db.insert(visits).values({ id: 1, diagnosis: 'x' })],
    ['an insert from a select', () => db.insert(visits).select(db.select().from(visits))],
    [
      'a copy to a plain table',
      () =>
        db
          .insert(notes)
          .select((qb) => qb.select({ id: visits.id, body: visits.diagnosis }).from(visits)),
    ],
    [
      'an upsert by SQL',
      () =>
        upsert(db.insert(visits).values({ id: 10 }), visits.id, { diagnosis: inserted('room') }),
    ],
    [
      'an upsert of one row twice',
      () => upsert(db.insert(visits).values([{ id: 1 }, { id: 1 }]), visits.id, { diagnosis: 'x' }),
    ],
    [
      'a write within another statement',
      () => {
        const cte = db.$with('cte').as(db.update(visits).set({ diagnosis: 'x' }).where(one));
        return db.with(cte).select().from(notes);
      },
    ],
  ])('refused: %s', async (_name, write) => {
    const before = await app.stored('visits');
    await expect(write()).rejects.toThrow('visits.diagnosis');
    expect([await app.stored('visits'), await app.stored('notes')]).toEqual([before, []]);
  });
});

on('sqlite')('a batch is one unit, and opens in one call', async () => {
  await app.addAnnAndBob();
  const open = jest.spyOn(app.client, 'open');
  const add = (name) => db.insert(patients).values({ name }).returning({ name: patients.name });
  const results = await db.batch([
    add('Di'),
    add('Ed'),
    db.insert(notes).values({ id: 1 }).returning(),
    db.query.patients.findFirst({
      columns: { name: true },
      where: eq(patients.email, 'bob@b.org'),
    }),
    db.select({ text: visits.diagnosis }).from(visits).limit(1),
  ]);
  expect(results).toEqual([
    [{ name: 'Di' }],
    [{ name: 'Ed' }],
    [{ id: 1, body: null }],
    { name: 'Bob' },
    [{ text: 'flu' }],
  ]);
  expect(open).toHaveBeenCalledTimes(1);
  const twice = db.batch([
    db.insert(patients).values({ id: 50, name: 'Flo' }),
    db.update(patients).set({ name: 'Flora' }).where(eq(patients.id, 50)),
  ]);
  await expect(twice).rejects.toThrow(/patients\.name .*only once in a batch/);
  await expect(app.plain.batch([db.select().from(patients)])).rejects.toThrow(/wrapped database/);
  expect(await db.$count(patients)).toBe(5);
});

on('sqlite')(
  'better-sqlite3 stays synchronous for plain statements, and refuses to pretend',
  async () => {
    const sync = app.wrap(connect(app.location, { schema, isSynchronous: true }));
    await sync.insert(patients).values({ id: 1, name: 'Ann' });
    expect(await sync.select().from(patients).get()).toMatchObject({ name: 'Ann' });
    expect(sync.select({ id: patients.id }).from(patients).all()).toEqual([{ id: 1 }]);
    const pending = sync.select().from(patients).all();
    expect(() => pending.length).toThrow(/patients\.name .*await it/);
    await pending;
    await expect(sync.select().from(patients).values()).rejects.toThrow(/raw rows/);
    for (const pick of [(tx) => tx, () => sync])
      expect(() =>
        sync.transaction((tx) => void pick(tx).insert(patients).values({ name: 'Bob' }).run()),
      ).toThrow(/cannot wait/);
    expect(await sync.$fieldkey.eraseSubject('patients/1')).toBe(1);
    expect(await sync.select().from(patients)).toMatchObject([{ name: null, nameMasked: null }]);
  },
);

test('during a move the old column answers, and other queries warn', async () => {
  const warn = jest.spyOn(process, 'emitWarning').mockImplementation();
  const helpers = { emailIndex: text('email_index').unique() };
  const blindIndex = { normalize: (email) => email.toLowerCase(), unique: true };
  const people = table('people', {
    email: encrypted('email_cipher_text', { from: 'email', blindIndex }).notNull(),
    id: autoId(),
    emailOld: text('email').unique(),
    emailMoved: text('email_moved'),
    ...helpers,
  });
  const moving = await app.with({ people }, { isSynchronous: true });
  await execute(moving, sql`insert into people (email) values ('b@b.org'), ('c@c.org')`);
  await moving.insert(people).values({ email: 'A@a.org' });
  await moving.insert(notes).values({ id: 1 });
  const joined = await moving.select().from(notes).leftJoin(people, eq(people.id, notes.id));
  expect(joined[0].people).toStrictEqual({ id: 1, email: 'b@b.org', emailIndex: null });
  await upsert(moving.insert(people).values({ email: 'c@c.org' }), people.email, {
    email: 'd@d.org',
  });
  const found = await moving.query.people.findMany({
    where: inArray(people.email, ['a@a.org', 'b@b.org']),
  });
  expect(found.map(({ email }) => email).sort()).toEqual(['A@a.org', 'b@b.org']);
  await moving.update(people).set(found[0]).where(eq(people.id, found[0].id));
  warn.mockClear();
  expect(
    await moving.select({ email: people.email }).from(people).where(gt(people.email, 'c')),
  ).toEqual([{ email: 'd@d.org' }]);
  expect(warn).toHaveBeenCalledWith(
    expect.stringMatching(/people\.email .*will throw/),
    expect.anything(),
  );

  await moving.$fieldkey.backfill(people);
  expect(await moving.$fieldkey.verify(people)).toMatchObject({
    rows: 3,
    missing: 0,
    different: 0,
  });
  const last = table('people', {
    id: autoId(),
    email: encrypted('email_cipher_text', { blindIndex }),
    ...helpers,
  });
  const moved = app.wrap(connect(app.location), { schema: { last } });
  expect(await column(last.email, last, moved)).toEqual(['b@b.org', 'd@d.org', 'A@a.org']);
});

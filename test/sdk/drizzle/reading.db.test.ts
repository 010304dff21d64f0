import {
  and,
  asc,
  between,
  count,
  countDistinct,
  desc,
  eq,
  exists,
  gt,
  inArray,
  isNotNull,
  isNull,
  like,
  max,
  ne,
  not,
  notInArray,
  or,
  sql,
} from 'drizzle-orm';
import { Cache } from 'drizzle-orm/cache/core';
import { byIndex, encrypted, encryptFields } from '../../../src/sdk/drizzle';
import { notes, on, patients, schema, useClinic, visits } from './clinic';
import { autoId, connect, core, dialect, execute, isMariadb, table, text, view } from './databases';

const app = useClinic();
let db;
beforeEach(async () => {
  ({ db } = app);
  await app.addAnnAndBob();
});

const names = () => db.select({ name: patients.name }).from(patients).$dynamic();
const namesWhere = async (condition) =>
  (await names().where(condition).orderBy(patients.id)).map(({ name }) => name);

describe('selections', () => {
  test('a value opens without its subject being selected, under any key and at any depth', async () => {
    const open = jest.spyOn(app.client, 'open');
    const rows = await db
      .select({ a: visits.diagnosis, who: { b: { c: patients.name }, again: patients.name } })
      .from(visits)
      .innerJoin(patients, eq(patients.id, visits.patientId))
      .orderBy(visits.id)
      .limit(2);
    const who = { b: { c: 'Ann' }, again: 'Ann' };
    expect(rows).toStrictEqual([
      { a: 'flu', who },
      { a: 'gout', who },
    ]);
    expect(open).toHaveBeenCalledTimes(1);
    await db.select({ mask: patients.nameMasked }).from(patients);
    await db.query.patients.findMany({ columns: { name: false, email: false } });
    expect(open).toHaveBeenCalledTimes(1);
  });

  test('outer joins and aliases', async () => {
    const rows = await db
      .select()
      .from(patients)
      .leftJoin(visits, eq(patients.id, visits.patientId))
      .where(gt(patients.id, 1))
      .orderBy(patients.id);
    expect(rows).toMatchObject([
      { patients: { name: 'Bob' }, visits: { diagnosis: 'cold' } },
      { patients: { name: 'Cy', email: null }, visits: null },
    ]);
    const other = core.alias(patients, 'other');
    const pairs = db
      .select({ one: patients.name, two: other.name })
      .from(patients)
      .innerJoin(other, and(eq(other.ward, patients.ward), eq(other.email, 'BOB@b.org')))
      .where(eq(patients.id, 1));
    expect(await pairs).toStrictEqual([{ one: 'Ann', two: 'Bob' }]);
  });

  test('subqueries, CTEs and views pass a value on with its subject', async () => {
    const east = () => db.select().from(patients).where(ne(patients.email, 'bob@b.org'));
    const sub = east().as('sub');
    const cte = db.$with('cte').as((qb) => qb.select().from(patients));
    const all = view('everyone').as((qb) => qb.select().from(patients));
    await execute(db, sql`create view everyone as select * from patients`);
    const named = (source, start = db) =>
      start.select({ name: source.name }).from(source).where(eq(source.email, 'ann@a.org'));
    for (const query of [named(sub), named(cte, db.with(cte)), named(all)])
      expect(await query).toStrictEqual([{ name: 'Ann' }]);
    expect(await db.select().from(sub)).toMatchObject([{ id: 1, email: 'Ann@a.org' }]);

    const bare = db.select({ email: patients.email }).from(patients).as('bare');
    await expect(db.select().from(bare)).rejects.toThrow(/patients\.email .* must also select id/);
    const counted = db.select({ n: count() }).from(bare).where(eq(bare.email, 'ann@a.org'));
    await expect(counted).rejects.toThrow(/must also select emailIndex/);
  });

  test('unionAll, a group by the id, and counts', async () => {
    const both = core.unionAll(
      db.select({ n: visits.id, text: visits.diagnosis }).from(visits).where(eq(visits.id, 12)),
      db.select({ n: visits.id, text: visits.diagnosis }).from(visits).where(eq(visits.id, 10)),
    );
    expect(await both.orderBy(asc(visits.id))).toStrictEqual([
      { n: 10, text: 'flu' },
      { n: 12, text: 'cold' },
    ]);
    const grouped = db
      .select({ name: patients.name, visits: count() })
      .from(patients)
      .innerJoin(visits, eq(patients.id, visits.patientId))
      .groupBy(patients.id)
      .orderBy(patients.id);
    expect(await grouped).toStrictEqual([
      { name: 'Ann', visits: 2 },
      { name: 'Bob', visits: 1 },
    ]);
    expect(await db.$count(patients, eq(patients.email, 'ann@a.org'))).toBe(1);
    const flag = sql`case when ${eq(patients.email, 'bob@b.org')} then 1 else 0 end`.mapWith(
      Number,
    );
    const flags = await db.select({ flag }).from(patients).orderBy(patients.id);
    expect(flags.map((row) => row.flag)).toEqual([0, 1, 0]);
  });

  test('relational queries open every level in one call', async () => {
    const open = jest.spyOn(app.client, 'open');
    const found = await db.query.patients.findFirst({
      columns: { name: true },
      where: (row, { eq }) => eq(row.email, 'ANN@a.org'),
      extras: (row) => ({ loud: sql`upper(${row.ward})`.as('loud') }),
      ...(!isMariadb && {
        with: {
          visits: {
            columns: { diagnosis: true },
            orderBy: desc(visits.id),
            with: { patient: { columns: { email: true } } },
          },
        },
      }),
    });
    const patient = { email: 'Ann@a.org' };
    const nested = [
      { diagnosis: 'gout', patient },
      { diagnosis: 'flu', patient },
    ];
    expect(found).toStrictEqual({
      name: 'Ann',
      loud: 'EAST',
      ...(!isMariadb && { visits: nested }),
    });
    expect(open).toHaveBeenCalledTimes(1);
    expect(
      await db.query.patients.findFirst({ where: eq(patients.email, 'x@a.org') }),
    ).toBeUndefined();
  });

  on('mysql')('an iterator', async () => {
    const more = Array.from({ length: 150 }, (_row, at) => ({
      id: 100 + at,
      patientId: 2,
      diagnosis: `d${at}`,
    }));
    await db.insert(visits).values(more);
    const seen = [];
    const query = db.select({ text: visits.diagnosis }).from(visits).where(gt(visits.id, 99));
    for await (const row of query.orderBy(visits.id).iterator()) seen.push(row);
    expect(seen).toEqual(more.map(({ diagnosis }) => ({ text: diagnosis })));
  });
});

describe('conditions', () => {
  test.each([
    ['eq', () => eq(patients.email, 'aNN@a.org'), ['Ann']],
    ['ne', () => ne(patients.email, 'ann@a.org'), ['Bob']],
    ['not', () => not(eq(patients.email, 'ann@a.org')), ['Bob']],
    ['inArray', () => inArray(patients.email, ['bob@b.org', 'ann@a.org', null]), ['Ann', 'Bob']],
    ['notInArray', () => notInArray(patients.email, ['bob@b.org']), ['Ann']],
    ['notInArray with null', () => notInArray(patients.email, ['bob@b.org', null]), []],
    ['eq with null', () => eq(patients.email, null), []],
    ['isNull', () => isNull(patients.email), ['Cy']],
    ['or', () => or(isNull(patients.name), eq(patients.email, 'bob@b.org')), ['Bob']],
    ['a fragment', () => sql`${patients.email} = ${'bob@b.org'}`, ['Bob']],
    ['a named index', () => eq(byIndex(patients.email, 'domain'), 'b.org'), ['Bob']],
    [
      'exists',
      () =>
        exists(
          db
            .select()
            .from(visits)
            .where(and(eq(visits.patientId, patients.id), isNotNull(visits.diagnosis))),
        ),
      ['Ann', 'Bob'],
    ],
  ])('%s', async (_name, condition, expected) => {
    expect(await namesWhere(condition())).toEqual(expected);
  });

  test('in a subquery of a statement on a plain table', async () => {
    await db.insert(notes).values([{ id: 1 }, { id: 2 }]);
    const ann = db
      .select({ id: patients.id })
      .from(patients)
      .where(eq(patients.email, 'ann@a.org'));
    await db.delete(notes).where(inArray(notes.id, ann));
    expect(await db.select({ id: notes.id }).from(notes)).toEqual([{ id: 2 }]);
  });

  test('prepared statements take placeholders, also at the same time', async () => {
    const one = names()
      .where(eq(patients.email, sql.placeholder('email')))
      .prepare('by_email');
    const found = await Promise.all(
      ['bob@b.org', 'ann@a.org'].map((email) => one.execute({ email })),
    );
    expect(found).toEqual([[{ name: 'Bob' }], [{ name: 'Ann' }]]);
    await expect(one.execute({})).rejects.toThrow('No value for placeholder "email"');
    const many = names()
      .where(inArray(patients.email, sql.placeholder('all')))
      .prepare('by_emails');
    expect(await many.execute({ all: [] })).toEqual([]);
    expect(await many.execute({ all: ['bob@b.org', 'ann@a.org'] })).toHaveLength(2);
    const byId = db.query.patients
      .findFirst({ where: eq(patients.id, sql.placeholder('id')) })
      .prepare('by_id');
    expect(await byId.execute({ id: 3 })).toMatchObject({ name: 'Cy' });
  });
});

describe('refusals', () => {
  const { email } = patients;
  const emails = () => db.select({ x: email }).from(patients);
  const bodies = () => db.select({ x: notes.body }).from(notes);
  const foreign = () => new core.QueryBuilder();
  const upper = () => sql`upper(${email})`;
  const from = (source) => db.select().from(source);

  test.each([
    ['like', () => names().where(like(email, 'a%'))],
    ['a range', () => names().where(between(email, 'a', 'b'))],
    ['another column', () => names().where(eq(email, patients.ward))],
    ['the right side', () => names().where(eq(patients.ward, email))],
    ['a computed value', () => names().where(eq(email, sql`lower('a')`))],
    ['a fragment', () => names().where(sql`lower(${email}) = 'a'`)],
    ['an order', () => names().orderBy(email)],
    ['a descending order', () => names().orderBy(desc(email))],
    ['a group', () => db.select({ n: count() }).from(patients).groupBy(email)],
    ['an aggregate', () => db.select({ x: max(email) }).from(patients)],
    ['a distinct count', () => db.select({ x: countDistinct(email) }).from(patients)],
    ['a selected fragment', () => db.select({ x: sql`${email}` }).from(patients)],
    [
      'a fragment in a subquery',
      () =>
        from(
          db
            .select({ x: upper().as('x') })
            .from(patients)
            .as('s'),
        ),
    ],
    ['distinct', () => db.selectDistinct({ email }).from(patients)],
    ['a join', () => names().innerJoin(notes, eq(notes.body, email))],
    ['a union', () => emails().union(emails())],
    ['a unionAll behind a plain column', () => bodies().unionAll(emails())],
    [
      'a unionAll with another column',
      () => emails().unionAll(db.select({ x: patients.name }).from(patients)),
    ],
    ['the order of a unionAll', () => emails().unionAll(emails()).orderBy(desc(email))],
    ['a subquery as a list', () => bodies().where(inArray(notes.body, emails()))],
    ['a subquery as a value', () => db.select({ x: emails().limit(1).as('x') }).from(notes)],
    ['a subquery in a fragment', () => db.select({ x: sql`${emails().limit(1)}` }).from(notes)],
    [
      'a subquery of another builder',
      () =>
        from(
          foreign()
            .select({ x: upper().as('x') })
            .from(patients)
            .as('s'),
        ),
    ],
    [
      'a list of another builder',
      () => bodies().where(inArray(notes.body, foreign().select({ email }).from(patients))),
    ],
    [
      'a view that computes',
      () => from(view('v').as((qb) => qb.select({ x: upper().as('x') }).from(patients))),
    ],
    ['a relational order', () => db.query.patients.findMany({ orderBy: (row) => row.email })],
    ['a relational extra', () => db.query.patients.findMany({ extras: { x: upper().as('x') } })],
    [
      'a nested extra',
      () =>
        db.query.visits.findMany({
          with: { patient: { extras: (row) => ({ x: sql`${row.email}`.as('x') }) } },
        }),
    ],
    ['a count by a range', () => db.$count(patients, gt(email, 'a'))],
    ['raw SQL that names it', () => execute(db, sql`select ${email} from ${patients}`)],
    ['raw rows of a query', () => (dialect === 'sqlite' ? db.all(emails()) : db.execute(emails()))],
  ])('%s', async (_name, query) => {
    await expect(Promise.resolve(query())).rejects.toMatchObject({
      name: 'UnencryptedWriteError',
      message: expect.stringContaining('patients.email is encrypted'),
    });
  });

  test('equality without an index, and SQL that would need the service', async () => {
    await expect(namesWhere(eq(patients.name, 'Ann'))).rejects.toThrow(
      /patients\.name .*blindIndex/,
    );
    expect(() => names().where(eq(email, 'ann@a.org')).toSQL()).toThrow(/no SQL until it runs/);
    expect(names().toSQL().sql).toMatch(/^select .name., .*id.* from .patients.$/);
  });

  test('an unwrapped database neither reads nor writes', async () => {
    const { plain } = app;
    const before = await app.stored('patients');
    const attempts = [
      (own) => own.select().from(patients),
      (own) => own.query.patients.findMany(),
      (own) => own.select({ x: max(email) }).from(patients),
      (own) => own.delete(patients).where(ne(email, 'ann@a.org')),
      (own) => own.insert(patients).values({ name: 'Di' }),
      (own) => own.insert(patients).values({ name: sql`'Di'` }),
      (own) => own.insert(patients).select(sql`select * from patients`),
      (own) => own.update(patients).set({ name: 'Di' }),
      (own) =>
        own
          .update(patients)
          .set({ name: sql.placeholder('name') })
          .prepare()
          .execute({ name: 'Di' }),
      (own) => own.update(patients).set({ name: sql`'Di'` }),
      (own) => own.update(patients).set({ name: patients.ward }),
      (own) => own.select({ x: sql`${email}` }).from(patients),
      (own) => own.delete(patients).where(like(email, 'f%')),
    ];
    for (const attempt of attempts)
      await expect((async () => await attempt(plain))()).rejects.toThrow(/encryptFields\(\)/);
    expect(await app.stored('patients')).toEqual(before);
    const neverWrapped = connect(app.location, { schema });
    for (const attempt of attempts.slice(0, 9))
      await expect((async () => await attempt(neverWrapped))()).rejects.toThrow(
        /encryptFields\(\)/,
      );
    expect(await plain.select({ id: patients.id }).from(patients)).toHaveLength(3);
  });

  test('mistakes in a schema are named at the start', async () => {
    const wrap = (columns) => () =>
      app.wrap(app.plain, { schema: { t: table('t', { id: autoId(), ...columns }) } });
    expect(wrap({ a: encrypted({ mask: String }) })).toThrow(/t\.a .*aMasked/);
    expect(wrap({ a: encrypted({ blindIndex: { unique: true } }), aIndex: text() })).toThrow(
      /unique\(\) to aIndex/,
    );
    expect(wrap({ a: encrypted({ subjekt: 'x' }) })).toThrow(/t\.a.*subjekt/);
    expect(() => encrypted('a').default('x')).toThrow(/\$defaultFn/);
    expect(() => encrypted('a').unique()).toThrow(/blindIndex/);
    expect(() => app.wrap(db)).toThrow(/already/);
    expect(() => encryptFields(connect(app.location), app.client)).toThrow(/schema/);
    const stray = table('stray', { id: autoId(), a: encrypted() });
    for (const query of [
      from(stray),
      db.insert(stray).values({ a: 'x' }),
      db.update(stray).set({ a: 'x' }),
    ])
      await expect(query).rejects.toThrow(/stray .*add it to the schema/);
  });
});

test("Drizzle's cache holds no plaintext, and is emptied by an erasure", async () => {
  const entries = new Map();
  const cache = Object.assign(Object.create(Cache.prototype), {
    strategy: () => 'all',
    get: async (key) => entries.get(key),
    put: async (key, rows) => void entries.set(key, rows),
    onMutate: async () => entries.clear(),
  });
  const cached = app.wrap(connect(app.location, { schema, cache }));
  const read = () =>
    cached
      .select({ name: patients.name, mask: patients.nameMasked })
      .from(patients)
      .where(eq(patients.id, 1));
  for (let round = 0; round < 2; round++)
    expect(await read()).toEqual([{ name: 'Ann', mask: 'A**' }]);
  expect(JSON.stringify([...entries])).toMatch(/fk1\./);
  expect(JSON.stringify([...entries])).not.toMatch(/"Ann"/);
  await cached.$fieldkey.eraseSubject('patients/1');
  expect(await read()).toEqual([{ name: null, mask: null }]);
});

test('replicas are wrapped one by one', async () => {
  const replicated = core.withReplicas(db, [app.wrap(app.plain)]);
  expect(await replicated.query.patients.findFirst({ where: eq(patients.id, 2) })).toMatchObject({
    name: 'Bob',
  });
  expect(await replicated.$fieldkey.eraseSubject('patients/2')).toBe(1);
  expect(() => app.wrap(core.withReplicas(app.plain, [app.plain]))).toThrow(/each replica/);
});

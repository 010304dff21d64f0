import fc from 'fast-check';
import { Between, Column, In, IsNull, Like, PrimaryColumn } from 'typeorm';
import { Encrypted } from '../../../src/sdk/typeorm';
import { times } from '../../support/resources';
import { defineEntity, dialect, pendingSql, useApplication } from './application';

const app = useApplication();
const entityOf = (table, email) =>
  defineEntity('Member', table, {
    id: PrimaryColumn('int'),
    visits: Column({ type: 'int', default: 0 }),
    email,
  });
const emailsOf = async ({ rows }) =>
  (await rows.find({ order: { id: 'ASC' } })).map(({ email }) => email);

/** The three releases of an application on one table, which still has its old column. */
async function releases(table, column, options) {
  const old = () => Column({ type: 'varchar', nullable: true, ...column });
  const plain = await app.open([entityOf(table, old())]);
  const Moving = entityOf(table, [old(), Encrypted({ ...options, from: column?.name ?? 'email' })]);
  const Last = entityOf(table, Encrypted({ ...options, nullable: true }));
  const moving = await app.open([Moving]);
  const last = await app.open([Last], { synchronize: false });
  return { plain, moving, last, Moving, Last, backfill: () => moving.fields.backfill(Moving) };
}

describe.each([
  ['same', {}],
  ['renamed', { name: 'mail' }],
  ['required', { nullable: false, default: 'none' }],
])('with an old column that is %s', (kind, column) => {
  test('what the last release writes survives a backfill, and does not block the drop', async () => {
    const { plain, moving, last, Moving, Last, backfill } = await releases(`last_${kind}`, column, {
      blindIndex: true,
    });
    await plain.rows.save(times(5, (id) => ({ id, email: `old ${id}` })));
    await backfill();
    await plain.rows.save([5, 6, 7].map((id) => ({ id, email: `old ${id}` })));
    await last.rows.save([
      { id: 0, email: null },
      { id: 1, email: 'new 1' },
      { id: 2, email: 'new 2' },
      { id: 5, email: null },
      Object.assign(await last.rows.findOneBy({ id: 6 }), { visits: 1 }),
      { id: 8, email: 'new 8' },
      { id: 9 },
    ]);
    await last.fields.eraseValues(Last, 3);
    await last.fields.erase(Last, 7);
    await moving.rows.save({ id: 2, email: 'newest 2' });
    expect(await app.dump(`last_${kind}`)).not.toMatch(/new \d/);
    if (kind !== 'renamed')
      await expect(pendingSql(last.source)).rejects.toThrow(/would lose 1 values/);

    const expected = [null, 'new 1', 'newest 2', null, 'old 4', null, 'old 6', null, 'new 8', null];
    expect(await emailsOf(moving)).toEqual(expected);
    await backfill();
    expect(await moving.fields.verify(Moving)).toMatchObject({ missing: 0, different: 0 });
    expect([await emailsOf(moving), await emailsOf(last)]).toEqual([expected, expected]);
    await last.rows.save({ id: 4, email: (expected[4] = null) });
    expect(await last.rows.countBy({ email: IsNull() })).toBe(5);

    // The release keeps running while the column is dropped under it.
    await app.connect([Last]);
    await last.rows.save({ id: 1, email: (expected[1] = 'after') });
    expect(await emailsOf(last)).toEqual(expected);
    expect(await last.rows.findBy(await last.fields.where(Last, { email: 'new 8' }))).toMatchObject(
      [{ id: 8 }],
    );
  });

  test('the last write wins, in any order of releases and backfills', async () => {
    const all = await releases(`order_${kind}`, column);
    // Code from before the move cannot tell that a column which was left filled is out of date.
    const writers = ['moving', 'last', ...(kind === 'same' ? ['plain'] : [])];
    const step = fc.tuple(fc.constantFrom(...writers), fc.boolean());
    const histories = fc.sample(fc.array(step, { minLength: 4, maxLength: 4 }), {
      seed: 11,
      numRuns: 40,
    });
    const expected = histories.map((_history, id) => `first ${id}`);
    await all.plain.rows.save(expected.map((email, id) => ({ id, email })));
    for (const turn of [0, 1, 2, 3]) {
      for (const writer of writers) {
        const writes = histories.flatMap((history, id) => {
          const [who, clears] = history[turn];
          const mayClear = writer === 'last' || (writer === 'moving' && kind !== 'required');
          return who === writer
            ? [{ id, email: (expected[id] = clears && mayClear ? null : `${turn} ${id}`) }]
            : [];
        });
        await all[writer].rows.save(writes);
      }
      if (turn % 2 === 1) await all.backfill();
      expect(await emailsOf(all.moving)).toEqual(expected);
    }
    expect(await emailsOf(all.last)).toEqual(expected);
  });
});

test('a new key in the last release does not pass for a newer value', async () => {
  const { plain, moving, Last, backfill } = await releases('rekeyed');
  await moving.rows.save({ id: 1, email: 'first' });
  await plain.rows.save({ id: 1, email: 'second' });
  const scoped = await app.open([Last], { synchronize: false, plugin: { scope: 'a' } });
  expect(await scoped.fields.backfill(Last)).toMatchObject({ written: 1 });
  await backfill();
  expect(await emailsOf(scoped)).toEqual(['second']);
});

test('a query that the last step will break warns once, and still answers', async () => {
  const { moving, Moving } = await releases(
    'warned',
    { name: 'mail' },
    { blindIndex: { normalize: (text) => text.toLowerCase() } },
  );
  const { rows, fields } = moving;
  await rows.save({ id: 1, email: 'ann@a.test' });
  const query = () => rows.createQueryBuilder('m');
  for (const run of [
    () => rows.find({ select: { email: true }, order: { id: 'ASC' } }),
    () => rows.countBy({ email: IsNull() }),
    async () =>
      rows.findAndCountBy(
        await fields.where(Moving, [{ email: 'ann@a.test' }, { email: In(['b']) }]),
      ),
    async () =>
      query()
        .where(await fields.where(Moving, { email: 'ann@a.test' }))
        .getMany(),
    async () => rows.update(await fields.where(Moving, { email: 'ann@a.test' }), { visits: 1 }),
    () => fields.backfill(Moving),
  ])
    await run();
  expect(app.warnings).toEqual([]);

  const breaking = [
    (text) => rows.findAndCountBy({ email: Like(`${text}%`) }).then(([found]) => found),
    (text) => rows.findBy({ email: Between(text, 'b') }),
    () => rows.find({ order: { email: 'ASC' }, take: 5 }),
    (text) => rows.findBy({ email: In(['ann@a.test', ...text]) }),
    (text) => query().where(`LOWER(m.email) <> '${text}'`).getMany(),
    (text) => query().where('mail > :text', { text }).getMany(),
  ];
  for (const [at, run] of breaking.entries()) {
    for (const text of ['a', 'ann']) expect(await run(text)).toMatchObject([{ id: 1 }]);
    expect(app.warnings).toHaveLength(at + 1);
  }
  expect(app.warnings.slice(0, 3)).toEqual(
    ['LIKE', 'BETWEEN', 'ORDER BY'].map((word) =>
      expect.stringMatching(`${word}.*Member.email.*once from is removed`),
    ),
  );
  expect(app.warnings.join()).not.toContain('ann');
});

test('a collation that ignores case is reported, unless the index does so too', async () => {
  if (dialect === 'postgres')
    await app.sql(
      "CREATE COLLATION loose (provider = icu, locale = 'und-u-ks-level2', deterministic = false)",
    );
  const [loose, exact] = {
    sqlite: ['NOCASE', 'BINARY'],
    mysql: ['utf8mb4_general_ci', 'utf8mb4_bin'],
    postgres: ['loose', '"C"'],
  }[dialect];
  const open = async (table, collation, blindIndex) => {
    await app.sql(
      `CREATE TABLE ${table} (id int PRIMARY KEY, visits int, email varchar(50) COLLATE ${collation}, email_cipher_text text, email_cipher_id varchar(64), email_index varchar(64))`,
    );
    const Member = entityOf(table, Encrypted({ from: 'email', blindIndex }));
    const { rows, fields } = await app.open([Member], { synchronize: false });
    await rows.save({ id: 1, email: 'Ann@a.test' });
    const count = async (email) => rows.countBy(await fields.where(Member, { email }));
    return { count, warnings: (await fields.verify(Member)).warnings };
  };
  const folded = await open('folded', loose, { normalize: (text) => text.toLowerCase() });
  expect([folded.warnings, await folded.count('ann@a.test')]).toEqual([[], 1]);
  expect((await open('exact', exact, true)).warnings).toEqual([]);
  const { count, warnings } = await open('loose', loose, true);
  expect(warnings).toEqual([
    expect.stringMatching(`Member.email.*collation \\(${loose}\\).*normalize`),
  ]);
  expect([await count('Ann@a.test'), app.warnings]).toEqual([1, []]);
  expect([await count('ann@a.test'), await count('ANN@a.test'), app.warnings]).toEqual([
    1,
    1,
    warnings,
  ]);
});

(dialect === 'postgres' ? test : test.skip)(
  'an id column that drops case still keeps the mark',
  async () => {
    const { moving, last, backfill } = await releases('uuid_keyed', { name: 'mail' });
    await app.sql('ALTER TABLE uuid_keyed ALTER email_cipher_id TYPE uuid USING NULL');
    await moving.rows.save([1, 2].map((id) => ({ id, email: 'old' })));
    await last.rows.save([
      { id: 1, email: 'new' },
      { id: 2, email: null },
    ]);
    expect((await app.row('uuid_keyed', 1)).email_cipher_text).toMatch(/^newer:/);
    await backfill();
    expect(await emailsOf(last)).toEqual(['new', null]);
  },
);

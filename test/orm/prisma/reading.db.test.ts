import { UnencryptedWriteError } from '../../../src/sdk/prisma';
import { useShop } from './shop';

const shop = useShop();
const born = new Date('1990-05-17T08:30:00.000Z');
let prisma, team, ann, bea, cy;

beforeEach(async () => {
  ({ prisma } = shop);
  team = await prisma.team.create({ data: { title: 'Red' } });
  const create = (data) => prisma.user.create({ data });
  const notes = {
    create: [
      { title: 'a', text: 'first' },
      { title: 'b', text: 'second' },
    ],
  };
  ann = await create({ email: 'Ann@a.test', name: 'Ann', age: 30, born, teamId: team.id, notes });
  bea = await create({ email: 'bea@a.test', name: 'Bea', profile: { create: { bio: 'Hi' } } });
  cy = await create({ email: 'cy@a.test', city: 'Oslo' });
});

const emails = (rows) => rows.map(({ email }) => email[0]).join('');

test('a row has the plaintext and the mask, and none of the other helper fields', async () => {
  const avatar = new Uint8Array([1, 2]);
  await prisma.user.update({ where: { id: ann.id }, data: { avatar, settings: { set: [1] } } });
  const row = await prisma.user.findUniqueOrThrow({ where: { id: ann.id } });
  expect(row).toEqual({
    id: ann.id,
    teamId: team.id,
    city: null,
    logins: 0,
    updatedAt: expect.anything(),
    email: 'Ann@a.test',
    name: 'Ann',
    nameMasked: 'A.',
    age: 30,
    born,
    settings: { set: [1] },
    avatar,
  });
  expect(Buffer.isBuffer(row.avatar)).toBe(false);
});

test('filters on a blind index mean what they mean on a plain column', async () => {
  const { DbNull, skip } = shop.Prisma;
  for (const [where, found] of [
    [{ email: 'ANN@a.test' }, 'A'],
    [{ name: { equals: 'Bea', mode: undefined } }, 'b'],
    [{ name: { in: ['Ann', 'Bea', 'x'] } }, 'Ab'],
    [{ name: { in: [] } }, ''],
    [{ name: { notIn: ['Ann'] } }, 'b'],
    [{ name: { not: 'Ann' } }, 'b'],
    [{ name: { not: { in: ['Bea'] } } }, 'A'],
    [{ name: { not: { not: 'Bea' } } }, 'b'],
    [{ name: null }, 'c'],
    [{ age: { not: null } }, 'A'],
    [{ settings: { equals: DbNull } }, 'Abc'],
    [{ name: undefined, email: {}, age: skip }, 'Abc'],
    [{ born: born.toISOString() }, 'A'],
    [{ NOT: { name: 'Ann' } }, 'b'],
    [
      {
        OR: [{ name: 'Ann' }, { city: 'Oslo' }],
        AND: { email: { not: 'cy@a.test' } },
        age: { not: null },
      },
      'A',
    ],
    [{ notes: { some: { user: { name: 'Ann' } } } }, 'A'],
    [{ profile: { is: { user: { isNot: { name: 'Ann' } } } } }, 'b'],
    [{ profile: null }, 'Ac'],
    [{ team: { users: { every: { name: 'Ann' } } } }, 'A'],
    [Object.create({ name: 'Bea' }), 'b'],
  ]) {
    const rows = await prisma.user.findMany({ where, orderBy: { id: 'asc' } });
    expect([where, emails(rows), await prisma.user.count({ where })]).toEqual([
      where,
      found,
      found.length,
    ]);
  }
});

test('a unique index serves as a key, alone, in a compound and as a cursor', async () => {
  const find = async (where) => (await prisma.user.findUnique({ where }))?.id;
  expect(
    await Promise.all([
      find({ email: 'ann@A.test' }),
      find({ email: 'bea@a.test' }),
      find({ email: 'bea@a.test' }),
      find({ teamId_name: { teamId: team.id, name: 'Ann' } }),
      find({ email: 'ann@a.test', name: 'Bea' }),
      find({ id: ann.id, email: { not: 'ann@a.test' } }),
    ]),
  ).toEqual([ann.id, bea.id, bea.id, ann.id, undefined, undefined]);
  const page = { cursor: { email: 'bea@a.test' }, orderBy: { id: 'asc' } };
  expect(emails(await prisma.user.findMany(page))).toBe('bc');
});

test('selections, omissions and counts give what was asked for, at any depth', async () => {
  const notes = { select: { text: true }, orderBy: { title: 'desc' }, take: 1 };
  const _count = { select: { users: { where: { name: 'Bea' } } } };
  expect(
    await prisma.team.findMany({ select: { _count, users: { select: { age: true, notes } } } }),
  ).toEqual([{ _count: { users: 0 }, users: [{ age: 30, notes: [{ text: 'second' }] }] }]);
  const omit = { id: true, userId: true };
  expect(await prisma.profile.findFirst({ omit })).toEqual({ bio: 'Hi' });
  const hiding = shop
    .connect({ omit: { profile: omit, user: { email: true } } })
    .$extends(shop.encryption());
  const user = await hiding.user.findFirst({ where: { name: 'Bea' }, include: { profile: true } });
  expect([user.email, user.name, user.profile]).toEqual([undefined, 'Bea', { bio: 'Hi' }]);
  const groups = await prisma.user.groupBy({
    by: 'nameMasked',
    where: { name: 'Ann' },
    _count: true,
  });
  expect(groups).toEqual([{ nameMasked: 'A.', _count: 1 }]);
});

test('the fluent API opens the rows that it ends at', async () => {
  const user = (email) => prisma.user.findUnique({ where: { email } });
  const notes = await user('ann@a.test').notes({
    select: { text: true },
    orderBy: { title: 'asc' },
  });
  expect(notes).toEqual([{ text: 'first' }, { text: 'second' }]);
  expect((await user('bea@a.test').profile().user()).name).toBe('Bea');
  expect([await user('x').notes(), await user('cy@a.test').profile().user()]).toEqual([null, null]);
  const data = { email: 'di@a.test', notes: { create: { text: 'third' } } };
  expect(await prisma.user.create({ data }).notes()).toMatchObject([{ text: 'third' }]);
});

test('other extensions see plaintext, be they added before or after', async () => {
  const seen = [];
  const other = {
    result: {
      note: { loud: { needs: { text: true }, compute: ({ text }) => text.toUpperCase() } },
    },
    query: {
      note: {
        async create({ args, query }) {
          const row = await query({ ...args, data: { ...args.data, text: `${args.data.text}!` } });
          seen.push(row.text);
          return row;
        },
      },
    },
  };
  for (const client of [
    shop.plain.$extends(other).$extends(shop.encryption()),
    prisma.$extends(other),
  ]) {
    const { id } = await client.note.create({ data: { userId: cy.id, text: 'hey' } });
    const note = await client.note.findUnique({ where: { id }, select: { loud: true } });
    expect(JSON.stringify(note)).toBe('{"loud":"HEY!"}');
    expect(
      (
        await client.note.findUnique({
          where: { id },
          omit: { text: true, draft: true, userId: true },
        })
      ).loud,
    ).toBe('HEY!');
  }
  expect(seen).toEqual(['hey!', 'hey!']);
  expect(await shop.dump()).not.toMatch(/hey!/);
});

test('a query that needs the database to understand a value is refused by name', async () => {
  const { user, note, team: teams } = prisma;
  const byAge = { age: 'asc' };
  for (const [query, message] of [
    [user.findMany({ where: { email: { contains: 'a' } } }), /User.email.*contains/],
    [user.findMany({ where: { name: { not: { startsWith: 'A' } } } }), /User.name.*startsWith/],
    [user.findMany({ where: { name: { equals: 'a', mode: 'insensitive' } } }), /User.name.*mode/],
    [user.findMany({ where: { settings: { path: ['a'], equals: 1 } } }), /User.settings.*path/],
    [user.findMany({ where: { age: 30 } }), /User.age.*no blind index/],
    [user.findMany({ where: { emailIndex: 'x' } }), /emailIndex.*use email/],
    [user.findMany({ select: { emailIndex: true } }), /emailIndex.*use email/],
    [
      user.findMany({ where: { city: { not: { equals: user.fields.name } } } }),
      /User.name.*fields/,
    ],
    [user.findMany({ where: { name: { equals: user.fields.city } } }), /User.name.*another field/],
    [user.findMany({ distinct: ['city', 'name'] }), /User.name.*distinct/],
    [user.findMany({ cursor: { id: 1, age: { gt: 1 } } }), /User.age.*gt/],
    [user.findMany({ orderBy: [{ id: 'asc' }, { age: { sort: 'asc' } }] }), /User.age.*order/],
    [
      user.findMany({ orderBy: { _relevance: { fields: ['name'], search: 'a', sort: 'asc' } } }),
      /User.name/,
    ],
    [note.findMany({ orderBy: { user: byAge } }), /User.age.*order/],
    [teams.findMany({ include: { users: { orderBy: byAge } } }), /User.age.*order/],
    [teams.findFirst().users({ distinct: 'age' }), /User.age.*distinct/],
    [teams.deleteMany({ where: { users: { none: { age: { lt: 1 } } } } }), /User.age.*lt/],
    [user.aggregate({ _max: { born: true } }), /User.born.*aggregate/],
    [user.count({ select: { name: true } }), /User.name.*aggregate/],
    [user.groupBy({ by: ['name'] }), /User.name.*grouping/],
    [
      user.groupBy({ by: ['city'], having: { OR: [{ age: { _avg: { gt: 1 } } }] } }),
      /User.age.*having/,
    ],
    [user.groupBy({ by: ['city'], orderBy: { _min: byAge } }), /User.age.*order/],
    [user.findMany({ novelty: true }), /does not know the argument novelty/],
    [user.findRaw(), /does not know the operation findRaw/],
  ]) {
    const error = await query.catch((thrown) => thrown);
    expect(error.message).toMatch(message);
    expect(error).toBeInstanceOf(UnencryptedWriteError);
  }
});

test('it does not start with a missing function, twice, or on a client of another schema', () => {
  expect(() => shop.plain.$extends(shop.encryption(undefined, { functions: {} }))).toThrow(
    /User.name needs .*functions: { initial }/,
  );
  expect(() => prisma.$extends(shop.encryption())).toThrow(/already/);
  const { schema } = shop;
  shop.schema = { ...schema, annotations: schema.annotations.slice(1) };
  const outdated = shop.encryption();
  shop.schema = schema;
  expect(() => shop.plain.$extends(outdated)).toThrow(/run prisma generate/);
});

import { encryptFields, ErasedValueError, UnencryptedWriteError } from '../../../src/sdk/prisma';
import { dialect } from '../../sdk/typeorm/application';
import { onCleanUp, times } from '../../support/resources';
import { adapterFor, modulesFor } from './generate';
import { tablesOf, useShop } from './shop';

const shop = useShop();
const { app } = shop;
const testIf = (condition) => (condition ? test : test.skip);
let prisma, ann, bea;

beforeEach(async () => {
  ({ prisma } = shop);
  const notes = { create: { title: 'a', text: 'first', draft: 'rough' } };
  const data = { email: 'ann@a.test', name: 'Ann', notes, profile: { create: { bio: 'Hi' } } };
  ann = await prisma.user.create({ data, include: { notes: true } });
  bea = await prisma.user.create({ data: { email: 'bea@a.test' } });
});

const texts = async (userId) =>
  (await prisma.note.findMany({ where: { userId } })).map(({ text }) => text).sort();

/** The client with encryption, whose seals fail. */
const failing = (method = 'seal') =>
  shop.plain.$extends(
    shop.encryption(app.clientThat(method, () => Promise.reject(new Error('away')))),
  );

test('nested creates of any depth take one call, whoever makes their ids', async () => {
  const calls = [];
  const counted = shop.plain.$extends(shop.encryption(app.clientThat('seal', () => calls.push(1))));
  const notes = {
    create: { title: 'a', text: 'one', tags: { create: [{ secret: 'deep' }] } },
    createMany: { data: [{ title: 'b', text: 'two' }, { title: 'c' }] },
  };
  const data = { title: 'Red', users: { create: { email: 'cy@a.test', notes } } };
  const given = JSON.stringify(data);
  const select = { text: true, tags: { select: { secret: true } } };
  const users = { select: { email: true, notes: { select, orderBy: { title: 'asc' } } } };
  expect(await counted.team.create({ data, select: { users } })).toEqual({
    users: [
      {
        email: 'cy@a.test',
        notes: [
          { text: 'one', tags: [{ secret: 'deep' }] },
          { text: 'two', tags: [] },
          { text: null, tags: [] },
        ],
      },
    ],
  });
  expect([calls.length, JSON.stringify(data)]).toEqual([1, given]);
});

test('a new row finds its subject through connect, connectOrCreate and create', async () => {
  const create = async (text, user) => (await prisma.note.create({ data: { text, user } })).userId;
  const orCreate = (email) => ({ connectOrCreate: { where: { email }, create: { email } } });
  await create('by id', { connect: { id: bea.id } });
  await create('by email', { connect: { email: 'BEA@a.test' } });
  await create('found', orCreate('bea@a.test'));
  expect(await texts(bea.id)).toEqual(['by email', 'by id', 'found']);
  expect(await texts(await create('made', orCreate('cy@a.test')))).toEqual(['made']);
  expect(await texts(await create('new', { create: { email: 'di@a.test' } }))).toEqual(['new']);
  const team = { create: { title: 'Red' } };
  expect((await prisma.user.create({ data: { email: 'ed@a.test', team } })).email).toBe(
    'ed@a.test',
  );
});

test('createMany skips duplicates by the blind index, and counts the rest', async () => {
  const data = ['cy', 'ANN', 'di'].map((name) => ({ email: `${name}@a.test`, age: 1 }));
  await expect(prisma.user.createMany({ data })).rejects.toMatchObject({ code: 'P2002' });
  expect(await prisma.user.count()).toBe(2);
  // Prisma has no skipDuplicates on SQLite.
  const args = dialect === 'sqlite' ? { data: [data[0], data[2]] } : { data, skipDuplicates: true };
  expect(await prisma.user.createMany(args)).toEqual({ count: 2 });
  expect((await prisma.user.findUnique({ where: { email: 'di@a.test' } })).age).toBe(1);
});

testIf(dialect !== 'mysql')('the bulk writes that return rows open them, in order', async () => {
  const data = times(600, (at) => ({ email: `${at}@a.test` }));
  expect(await prisma.user.createManyAndReturn({ data, select: { email: true } })).toEqual(data);
  const change = { where: { name: 'Ann' }, data: { city: 'Oslo' }, select: { name: true } };
  expect(await prisma.user.updateManyAndReturn(change)).toEqual([{ name: 'Ann' }]);
});

test('an update takes set, nulls and dates as text, and leaves the rest to Prisma', async () => {
  const born = '1990-05-17T10:30:00+02:00';
  const data = {
    name: { set: null },
    born,
    logins: { increment: 2 },
    age: shop.Prisma.skip,
    settings: shop.Prisma.DbNull,
  };
  expect(await prisma.user.update({ where: { email: 'ann@a.test' }, data })).toMatchObject({
    email: 'ann@a.test',
    name: null,
    nameMasked: null,
    born: new Date(born),
    logins: 2,
  });
  const missing = prisma.user.update({ where: { id: ann.id, logins: 0 }, data: { age: 1 } });
  await expect(missing).rejects.toMatchObject({ code: 'P2025' });
  const where = { bank_number: { bank: 'b', number: 2n ** 60n } };
  await prisma.card.create({ data: { ...where.bank_number, pin: '1' } });
  expect((await prisma.card.update({ where, data: { pin: '2' } })).pin).toBe('2');
  expect(await app.keysOf(`Card/b/${2n ** 60n}`)).toBe(1);
});

test('nested updates and upserts seal the branch that ran', async () => {
  const [{ id }] = ann.notes;
  const upsert = (own) => ({
    where: { id: own },
    create: { text: 'made' },
    update: { text: 'changed' },
  });
  const update = (data) =>
    prisma.user.update({ where: { email: 'ann@a.test' }, data, include: { profile: true } });
  const user = await update({
    notes: { upsert: [upsert(id), upsert('x')] },
    profile: { update: { bio: 'Ho' } },
  });
  expect([await texts(ann.id), user.profile.bio]).toEqual([['changed', 'made'], 'Ho']);
  const twice = [{ text: 'one', draft: 'one' }, { text: 'two' }].map((data) => ({
    where: { id },
    data,
  }));
  await expect(update({ notes: { update: twice } })).rejects.toThrow(/Note.text of one row twice/);
  const data = { user: { update: { where: { name: 'Ann' }, data: { name: 'Anna' } } } };
  expect(await prisma.note.update({ where: { id }, data }).user()).toMatchObject({
    name: 'Anna',
    nameMasked: 'A.',
  });
  await update({
    notes: { updateMany: { where: { text: { not: null } }, data: { title: 'z' } }, delete: { id } },
  });
  expect(await prisma.note.findMany()).toMatchObject([{ title: 'z', text: 'made' }]);
});

test('a row that its statement takes out of the relation is still sealed', async () => {
  const users = { connect: { id: ann.id } };
  const { id } = await prisma.team.create({ data: { title: 'Red', users } });
  const writes = {
    update: { where: { id: ann.id }, data: { age: 3 } },
    disconnect: { email: 'ann@a.test' },
  };
  await prisma.team.update({ where: { id }, data: { users: writes } });
  expect(await prisma.user.findUnique({ where: { id: ann.id } })).toMatchObject({
    age: 3,
    teamId: null,
  });
});

test('upserts that race by the blind index end in one row', async () => {
  const upsert = (age) =>
    prisma.user.upsert({
      where: { email: 'cy@a.test' },
      create: { email: 'cy@a.test', age },
      update: { age, logins: { increment: 1 } },
    });
  expect((await Promise.all([1, 2, 3].map(upsert))).map(({ age }) => age)).toEqual([1, 2, 3]);
  expect(await prisma.user.findMany({ where: { email: 'cy@a.test' } })).toMatchObject([
    { logins: 2 },
  ]);
});

test('values follow a connect to their new owner, and a new id', async () => {
  const data = { user: { connect: { email: 'bea@a.test' } } };
  await prisma.note.update({ where: { id: ann.notes[0].id }, data });
  await prisma.eraseSubject(`users/${ann.id}`);
  expect(await prisma.note.findMany()).toMatchObject([
    { userId: bea.id, text: 'first', draft: 'rough' },
  ]);
  const { id } = await prisma.tag.create({ data: { secret: 's' } });
  expect((await prisma.tag.update({ where: { id }, data: { id: 'new' } })).secret).toBe('s');
  // The same id is no change.
  await prisma.user.update({ where: { email: 'bea@a.test' }, data: { ...bea, age: 4 } });
});

test('a nested save of a row that was erased since brings nothing back', async () => {
  const [{ id, text }] = ann.notes;
  await prisma.eraseSubject(`users/${ann.id}`);
  const data = { notes: { update: { where: { id }, data: { text } } } };
  await expect(prisma.user.update({ where: { id: ann.id }, data })).rejects.toThrow(
    ErasedValueError,
  );
  expect(await texts(ann.id)).toEqual([null]);
});

test('a write that would store plaintext or strand a value is refused, and changes nothing', async () => {
  const before = await shop.dump();
  const note = { id: ann.notes[0].id };
  const ofUser = (data, id = ann.id) => prisma.user.update({ where: { id }, data });
  const ofNote = (data) => prisma.note.update({ where: note, data });
  for (const [query, message] of [
    [ofUser({ age: { increment: 1 } }), /User.age.*compute/],
    [ofUser({ nameMasked: 'Ann' }), /nameMasked.*use name/],
    [ofUser({ email: 'a', emailIndex: 'a' }), /emailIndex.*use email/],
    [ofUser({ toJSON: () => ({ name: 'Ann' }) }), /toJSON/],
    [ofUser({ id: 999 }), /User.id would change the subject of Note/],
    [ofUser({ notes: { connect: note } }, bea.id), /connect in User.notes.*of Note/],
    [ofUser({ notes: { set: [] } }), /set in User.notes/],
    [ofUser({ notes: { connectOrCreate: { where: note, create: {} } } }), /connectOrCreate in/],
    [ofUser({ profile: { disconnect: true } }), /disconnect in User.profile/],
    [ofUser({ profile: { create: {} } }), /create in User.profile/],
    [
      ofUser({ notes: { updateMany: { where: {}, data: { text: 'x' } } } }),
      /Note.text.*updateMany/,
    ],
    [ofUser({ notes: { novelty: {} } }), /does not know the nested write novelty/],
    [ofNote({ userId: { increment: 1 } }), /Note.userId would change the subject/],
    [ofNote({ user: { create: { email: 'x' } } }), /create in Note.user/],
    [ofNote({ user: { update: { id: 999 } } }), /User.id would change the subject/],
    [prisma.profile.updateMany({ data: { userId: null } }), /updateMany of Profile.userId/],
    [prisma.user.updateMany({ data: { nameIndex: null } }), /User.name.*updateMany/],
  ]) {
    const error = await query.catch((thrown) => thrown);
    expect(error.message).toMatch(message);
    expect(error).toBeInstanceOf(UnencryptedWriteError);
  }
  await expect(prisma.profile.create({ data: { bio: 'x' } })).rejects.toThrow(
    /Profile.bio needs userId/,
  );
  await expect(ofUser({ age: '3' })).rejects.toThrow(/User.age must be a finite number/);
  expect(await shop.dump()).toBe(before);
});

describe('transactions', () => {
  const cy = () => ({ email: 'cy@a.test', notes: { create: { text: 'x' } } });

  test('each query of an array sees the ones before it, and all roll back together', async () => {
    const queries = [
      prisma.user.create({ data: cy(), select: { email: true } }),
      prisma.$executeRawUnsafe(`UPDATE users SET city = 'Oslo'`),
      prisma.user.update({
        where: { email: 'cy@a.test' },
        data: { age: 5 },
        select: { age: true, city: true },
      }),
    ];
    const duplicate = prisma.user.create({ data: { email: 'ann@a.test' } });
    await expect(prisma.$transaction([...queries, duplicate])).rejects.toMatchObject({
      code: 'P2002',
    });
    expect(await prisma.user.count()).toBe(2);
    expect(await prisma.$transaction(queries)).toEqual([
      { email: 'cy@a.test' },
      3,
      { age: 5, city: 'Oslo' },
    ]);
    const reads = [prisma.user.count({ where: { name: 'Ann' } }), prisma.profile.findFirst()];
    expect(await prisma.$transaction(reads)).toMatchObject([1, { bio: 'Hi' }]);
  });

  test('an extension may wrap each query in an array, as for row-level security', async () => {
    const wrapping = (client) =>
      client.$extends({
        query: {
          $allModels: {
            $allOperations: async ({ args, query }) =>
              (await client.$transaction([client.$queryRawUnsafe('SELECT 1'), query(args)]))[1],
          },
        },
      });
    const update = (client) => client.user.update({ where: { id: ann.id }, data: { age: 7 } });
    const first = wrapping(shop.plain).$extends(shop.encryption());
    await expect(update(first)).rejects.toThrow(/add encryptFields before/);
    expect((await first.user.findUnique({ where: { id: ann.id } })).age).toBeNull();
    expect((await update(wrapping(prisma))).age).toBe(7);
  });

  test('writes and reads may overlap in one', async () => {
    const results = await prisma.$transaction((tx) =>
      Promise.all([
        ...times(4, (at) => tx.user.create({ data: { ...cy(), email: `${at}@a.test` } })),
        ...times(4, () => tx.note.findMany()),
        tx.exportSubject(`users/${ann.id}`),
      ]),
    );
    expect(results[3].email).toBe('3@a.test');
    expect(await prisma.note.count()).toBe(5);
  });

  test('a write that fails halfway leaves nothing, even if the caller goes on and commits', async () => {
    const before = await shop.dump();
    const data = { text: 'x', user: { connect: { email: 'bea@a.test' } } };
    await failing().$transaction(async (tx) => {
      await expect(tx.note.create({ data })).rejects.toThrow('away');
      expect(await tx.note.count()).toBe(1);
    });
    await expect(failing('open').user.delete({ where: { id: bea.id } })).rejects.toThrow('away');
    expect(await shop.dump()).toBe(before);
  });

  test("a failed write takes no other request's write with it", async () => {
    const data = { text: 'x', user: { connect: { email: 'bea@a.test' } } };
    let other;
    const client = app.clientThat('seal', async () => {
      other = prisma.team.create({ data: { title: 'Red' } }).then(({ title }) => title);
      await app.client.blindIndex('x', ['x']);
      throw new Error('away');
    });
    await expect(
      shop.plain.$extends(shop.encryption(client)).note.create({ data }),
    ).rejects.toThrow('away');
    expect([await other, await prisma.team.count()]).toEqual(['Red', 1]);
  });

  test('an erasure joins the transaction of its client', async () => {
    await prisma.$transaction(async (tx) => {
      await tx.user.update({ where: { id: ann.id }, data: { name: 'Anna' } });
      await tx.eraseSubject(`users/${ann.id}`);
    });
    expect(await prisma.user.findUnique({ where: { id: ann.id } })).toMatchObject({
      name: null,
      nameMasked: null,
    });
  });
});

testIf(dialect === 'postgres')(
  "a tenant's schema in the driver adapter is the one that is erased",
  async () => {
    const statements = tablesOf(shop.schema)
      .join(';')
      .replaceAll('serial', 'integer GENERATED ALWAYS AS IDENTITY');
    await app.sql(`BEGIN; CREATE SCHEMA acme; SET LOCAL search_path = acme; ${statements}; COMMIT`);
    const acme = shop
      .connect({}, { schema: 'acme' })
      .$extends(shop.encryption(undefined, { scope: 'acme' }));
    const data = times(ann.id, (at) => ({ email: `${at}`, name: 'Zoe' }));
    await acme.user.createMany({ data });
    await acme.eraseSubject(`users/${ann.id}`);
    const where = { id: ann.id };
    expect(await acme.user.findUnique({ where })).toMatchObject({ name: null, nameMasked: null });
    expect(await prisma.user.findUnique({ where })).toMatchObject({
      name: 'Ann',
      nameMasked: 'A.',
    });
  },
);

test('columns of every type move over, with their defaults', async () => {
  const types = {
    plan: 'String',
    age: 'Int',
    vip: 'Boolean',
    born: 'DateTime',
    tags: 'Json',
    scan: 'Bytes',
  };
  const names = {
    String: 'string',
    Int: 'number',
    Boolean: 'boolean',
    DateTime: 'date',
    Json: 'json',
    Bytes: 'bytes',
  };
  const open = async (fieldsOf) => {
    const fields = Object.entries(types).map(([name, type]) =>
      fieldsOf(name, type, `type: ${names[type]}, blindIndex: true`),
    );
    const { PrismaClient, Prisma, schema } = await modulesFor(
      dialect,
      `model Member {\nid Int @id\n${fields.join('\n')}\n}`,
    );
    const plain = new PrismaClient({ adapter: adapterFor(dialect, app.location) });
    onCleanUp(() => plain.$disconnect());
    const { member } = plain.$extends(encryptFields(schema, app.client, { deadlineMs: 60_000 }));
    return { plain, member, schema, Prisma };
  };
  const sealed = (name) => `String? @map("${name}_cipher_text") @db.Text`;
  const more = { plan: '@default("free")', born: '@db.Date' };
  const moving = await open(
    (
      name,
      type,
      options,
    ) => `${name} ${type}? ${more[name] ?? ''} /// @encrypted(from: ${name}, ${options})
      ${name}CipherText ${sealed(name)}\n${name}Moved String?\n${name}Index String?`,
  );
  await app.sql(tablesOf(moving.schema)[0]);
  const values = {
    age: 30,
    vip: false,
    born: new Date('1990-05-17'),
    tags: { a: ['1'] },
    scan: new Uint8Array([0, 255]),
  };
  const nulls = { plan: null, age: null, vip: null, born: null, tags: null, scan: null };
  await moving.plain.member.createMany({
    data: [
      { id: 1, ...values },
      { id: 4, tags: '"12' },
      { id: 5, tags: '12' },
    ],
  });
  await moving.member.createMany({
    data: [
      { id: 2, ...values },
      { id: 3, ...nulls },
    ],
  });
  const all = [
    ...[1, 2].map((id) => ({ id, plan: 'free', ...values })),
    { id: 3, ...nulls },
    { id: 4, ...nulls, plan: 'free', tags: '"12' },
    { id: 5, ...nulls, plan: 'free', tags: '12' },
  ];
  const orderBy = { id: 'asc' };
  const where = { vip: false, born: values.born, age: { in: [30] } };
  expect(await moving.member.findMany({ orderBy })).toEqual(all);
  expect([
    await moving.member.count({ where }),
    await moving.member.count({ where: { age: { gt: 1 } } }),
  ]).toEqual([2, 2]);
  expect(await moving.member.count({ where: { tags: { equals: moving.Prisma.DbNull } } })).toBe(1);
  expect(app.warnings).toContainEqual(
    expect.stringMatching(/Member.age in a filter with gt.*will throw/),
  );
  expect(await moving.member.backfill()).toMatchObject({ rows: 5, written: 3 });
  expect(await moving.member.verify()).toMatchObject({ missing: 0, different: 0 });

  const last = await open(
    (name, _type, options) =>
      `${name} ${sealed(name)} /// @encrypted(${options})\n${name}Index String?`,
  );
  expect([await last.member.findMany({ orderBy }), await last.member.count({ where })]).toEqual([
    all,
    2,
  ]);
});

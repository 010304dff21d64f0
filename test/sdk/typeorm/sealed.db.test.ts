import { Column, JoinColumn, ManyToOne, PrimaryColumn, PrimaryGeneratedColumn } from 'typeorm';
import { maskName } from '../../../src/sdk/client';
import { Encrypted } from '../../../src/sdk/typeorm';
import { defineEntity, pendingSql, useApplication } from './application';

const app = useApplication();
const entity = (table, properties) =>
  defineEntity('Note', table, { id: PrimaryGeneratedColumn(), ...properties });
const texts = async (rows) => (await rows.find({ order: { id: 'ASC' } })).map(({ text }) => text);

test('a two-column property moves over, and both releases read what the other writes', async () => {
  const options = { mask: maskName, blindIndex: true };
  const Before = entity('memo', { text: Encrypted(options) });
  const After = entity('memo', { text: Encrypted({ ...options, sealed: true }) });
  const before = await app.open([Before]);
  await before.rows.save([{ text: 'one' }, { text: 'two' }, { text: 'gone' }, { text: 'late' }]);
  await before.fields.erase(Before, 3);

  const { rows, fields, source } = await app.open([After]);
  expect(await pendingSql(source)).toBe('');
  await rows.save([{ id: 2, text: 'newer' }, { text: 'five' }]);
  await before.rows.save({ text: 'six' });
  await fields.eraseSubject('memo/4');
  const all = ['one', 'newer', null, null, 'five', 'six'];
  expect([await texts(rows), await texts(before.rows)]).toEqual([all, all]);
  expect(await fields.verify(After)).toMatchObject({ missing: 4, erased: 2 });
  expect(await fields.backfill(After)).toMatchObject({ written: 4, damaged: [] });
  expect(await fields.verify(After)).toMatchObject({ missing: 0, different: 0, erased: 2 });

  await app.sql('ALTER TABLE memo DROP COLUMN text_cipher_id');
  expect(await texts(rows)).toEqual(all);
  expect((await app.row('memo', 1)).text_cipher_text).toMatch(/^fk1\./);
  expect(await rows.findBy(await fields.where(After, { text: 'one' }))).toMatchObject([{ id: 1 }]);
  await expect(fields.eraseValues(After, 1)).rejects.toThrow(/Note.text is sealed.*category/);
});

test('no generated change drops sealed values, or an old column that has yet to move', async () => {
  const old = () => Column('varchar', { nullable: true });
  const plain = await app.open([entity('draft', { text: old() })]);
  await plain.rows.save([{ text: 'one' }, { text: 'two' }]);
  const Moving = entity('draft', { text: [old(), Encrypted({ sealed: true, from: 'text' })] });
  const Last = entity('draft', { text: Encrypted({ sealed: true, nullable: true }) });
  const inPlace = entity('draft', { text: Encrypted({ sealed: true, column: 'text' }) });
  await expect(app.open([inPlace])).rejects.toThrow(/holds other values/);
  const moving = await app.open([Moving]);
  await expect(app.open([Last])).rejects.toThrow(/would lose 2 values/);
  await moving.fields.backfill(Moving);
  await (await app.open([Last], { synchronize: false })).rows.save({ id: 1, text: null });
  expect(await texts((await app.open([Last])).rows)).toEqual([null, 'two']);
  expect(Object.keys(await app.row('draft', 1)).sort()).toEqual(['id', 'text_cipher_text']);
  await expect(app.open([entity('draft', {})])).rejects.toThrow(/would drop text_cipher_text/);
});

test('a subject may be a relation that is not loaded, or a function of plain columns', async () => {
  const Owner = defineEntity('Owner', 'owner', { id: PrimaryColumn('int') });
  const Note = entity('letter', {
    owner: [ManyToOne(() => Owner), JoinColumn()],
    kind: Column('varchar'),
    text: Encrypted({ sealed: true, subject: { prefix: 'owner', column: 'owner' } }),
    reply: Encrypted({ sealed: true, subject: (row) => `${row.kind}/1` }),
  });
  const { rows, fields, source } = await app.open([Note, Owner]);
  const owner = await source.manager.save(Owner, { id: 7 });
  await rows.save({ owner, kind: 'clerk', text: 'hello', reply: 'thanks' });
  expect(await rows.find({ select: { id: true, text: true, reply: true } })).toEqual([
    { id: 1, text: 'hello', reply: 'thanks' },
  ]);
  const { letter } = await fields.exportSubject('owner/7');
  expect([letter[0].text, letter[0].reply]).toEqual(['hello', undefined]);
  await fields.eraseSubject('owner/7');
  expect(await rows.find()).toMatchObject([{ text: null, reply: 'thanks' }]);

  const Secretive = entity('secretive', {
    name: Encrypted({ sealed: true }),
    text: Encrypted({ sealed: true, subject: (row) => `name/${row.name}` }),
  });
  await expect((await app.open([Secretive])).rows.save({ name: 'a', text: 'b' })).rejects.toThrow(
    /subject of Note.text needs name/,
  );
});

test('values open after their subject or category changed, and a backfill moves them', async () => {
  const release = (options) =>
    entity('card', { userId: Column('int'), text: Encrypted({ sealed: true, ...options }) });
  const user = { prefix: 'user', column: 'userId' };
  const first = await app.open([release({})]);
  await first.rows.save([1, 2, 3].map((id) => ({ userId: id, text: `text ${id}` })));
  const Second = release({ subject: user });
  const second = await app.open([Second]);
  await app.client.request('holds', { subject: 'card/3', reason: 'case 1' });
  const results = await second.fields.eraseSubject(['user/1', 'user/3']);
  expect([...results]).toMatchObject([{ shredded: 1 }, { error: { code: 'subject_held' } }]);
  expect(await second.fields.backfill(Second)).toMatchObject({ written: 2 });

  const subject = { prefix: 'member', column: 'userId' };
  const Third = release({ subject, aad: { subject: user } });
  const third = await app.open([Third]);
  expect(await texts(third.rows)).toEqual([null, 'text 2', 'text 3']);
  await third.fields.backfill(Third);
  const Fourth = release({ subject, category: 'notes' });
  const { fields, rows } = await app.open([Fourth]);
  expect(await fields.verify(Fourth)).toMatchObject({ wrongSubject: 2 });
  await app.client.seal([{ subject: 'member/2', category: 'other', data: 'kept' }]);
  await fields.eraseSubject(['member/2'], { category: 'notes' });
  expect([await texts(rows), await app.keysOf('member/2')]).toEqual([[null, null, 'text 3'], 2]);
});

test('a hold keeps the masks and indexes of a two-column property', async () => {
  const Note = entity('file', { text: Encrypted({ mask: maskName, blindIndex: true }) });
  const { rows, fields } = await app.open([Note]);
  await rows.save([{ text: 'held' }, { text: 'free' }]);
  await app.client.request('holds', { subject: 'file/1', reason: 'case 2' });
  const before = await app.row('file', 1);
  for (const erase of [
    () => fields.erase(Note, 1),
    () => fields.eraseValues(Note, 1),
    () => fields.eraseSubject('file/1'),
  ])
    await expect(erase()).rejects.toMatchObject({ code: 'subject_held' });
  await fields.eraseSubject(['file/1', 'file/2'], { close: true });
  expect([await app.row('file', 1), await texts(rows)]).toEqual([before, ['held', null]]);
  await expect(rows.save({ id: 2, text: 'again' })).rejects.toMatchObject({
    code: 'subject_closed',
  });
});

test('an upsert seals each value for the row that it lands in', async () => {
  const Member = entity('member', {
    email: Encrypted({
      sealed: true,
      blindIndex: { normalize: (own) => own.toLowerCase(), unique: true },
    }),
    text: Encrypted({ sealed: true, mask: maskName }),
  });
  const { rows, fields } = await app.open([Member]);
  await rows.save({ email: 'ann@a.test', text: 'old' });
  const both = [
    { email: 'bea@a.test', text: 'second' },
    { email: 'Ann@a.test', text: 'first' },
  ];
  expect((await rows.upsert(both, ['email'])).identifiers).toEqual([{ id: 2 }, { id: 1 }]);
  expect(await rows.findOneBy({ id: 1 })).toMatchObject({ text: 'first', textMasked: 'f****' });
  await expect(rows.upsert(both, ['text'])).rejects.toThrow(/Note.text only through a unique/);
  await fields.eraseSubject('member/1');
  expect(await texts(rows)).toEqual([null, 'second']);
});

test('raw rows never stand in for values', async () => {
  const Shelf = defineEntity('Shelf', 'shelf', {
    id: PrimaryColumn('int'),
    name: Encrypted({ sealed: true }),
  });
  const Book = entity('book', {
    shelf: ManyToOne(() => Shelf),
    text: Encrypted({ sealed: true, column: 'text' }),
  });
  const { rows, source } = await app.open([Book, Shelf]);
  await rows.save({ text: 'one', shelf: await source.manager.save(Shelf, { id: 1, name: 'top' }) });
  const query = () => rows.createQueryBuilder('book');
  for (const raw of [
    () => query().getRawMany(),
    () => query().select('book.text').getRawOne(),
    () => query().stream(),
  ])
    await expect(raw()).rejects.toThrow(/Note.text is encrypted.*getMany/);
  expect(await query().select('book.id', 'id').getRawMany()).toEqual([{ id: 1 }]);
  for (const relationLoadStrategy of ['join', 'query'])
    expect(
      await rows.findAndCount({ relations: { shelf: true }, relationLoadStrategy, take: 5 }),
    ).toMatchObject([[{ text: 'one', shelf: { name: 'top' } }], 1]);
});

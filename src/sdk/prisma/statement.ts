import { type Change, chunksOf, type EncryptedTables, type Row, type Sealed } from '../core';
import { copyOf, isGiven, listOf, unknownTo } from './arguments';
import { Deferred } from './deferred';
import { refuseUses } from './filters';
import type { Call, Request } from './internals';
import type { PrismaModel } from './models';
import { drawIds } from './new-ids';
import { emptyPlan, openResult, opensFields, type Plan, type Reading } from './reading';
import type { Session } from './session';
import { cannotMove, keyOf, Writing, type WrittenRow } from './writing';

const ONE_ROW = /^(findUnique(OrThrow)?|update|upsert|delete)$/;
const RETURNS_ROWS =
  /^(find(Unique|First)(OrThrow)?|findMany|create|update|upsert|delete|\w+AndReturn)$/;
const ROWS_PER_READ = 500;
/** `Prisma.DbNull` as it is sent, since we do not load Prisma. */
const DB_NULL = { toJSON: () => ({ $type: 'Enum', value: 'DbNull' }) };

const isDuplicate = (error: unknown) => (error as { code?: string }).code === 'P2002';

const flags = (names: string[]): Row => Object.fromEntries(names.map((name) => [name, true]));

/** Narrows a `where` of one row. */
function also(where: unknown, condition: Row): Row {
  const own = where as Row;
  return { ...own, AND: [...listOf(own.AND).filter(isGiven), condition] };
}

const needsSealing = ({ model, values, maySetSubject, isNew }: WrittenRow) =>
  !!model.table &&
  (Object.keys(values).length > 0 ||
    !!maySetSubject ||
    (isNew && model.table.fields.some(({ isMoving }) => isMoving)));

/** One call of a model's method, such as `findMany` or `upsert`. */
export class Statement {
  private readonly request: Request;
  /** The arguments, apart from the data. */
  private readonly args: Row;
  private plan = emptyPlan();

  constructor(
    private readonly tables: EncryptedTables,
    private readonly reading: Reading,
    private readonly session: Session,
    private readonly model: PrismaModel,
    private readonly call: Call,
  ) {
    this.request = call.__internalParams;
    this.args = copyOf(this.request.args ?? {});
  }

  async run(): Promise<unknown> {
    const { model, args, reading } = this;
    const { action } = this.request;
    const { data, create, update, where } = args;
    for (const name of ['data', 'create', 'update']) delete args[name];
    await reading.rows(model, args, ONE_ROW.test(action));
    if (RETURNS_ROWS.test(action)) this.plan = await reading.fields(model, args);
    else refuseUses(model, args.select, 'an aggregate');

    const writing = new Writing(reading.filters);
    switch (action) {
      case 'findUnique':
      case 'findUniqueOrThrow':
      case 'findFirst':
      case 'findFirstOrThrow':
      case 'findMany':
      case 'count':
      case 'aggregate':
      case 'groupBy':
        return this.open(this.session, await this.send(this.session, action, args));
      case 'delete':
      case 'deleteMany':
        return this.write(action, writing, args);
      case 'create':
      case 'createMany':
      case 'createManyAndReturn':
        return this.write(action, writing, { ...args, data: await writing.create(model, data) });
      case 'updateMany':
      case 'updateManyAndReturn':
        return this.write(action, writing, {
          ...args,
          data: await writing.updateMany(model, data),
        });
      case 'update':
        return this.update(writing, await writing.update(model, data, where));
      case 'upsert':
        return this.upsert(create, update, where);
      default:
        throw unknownTo(model, `the operation ${action}`);
    }
  }

  /** The subject, and so the sealed value, depends on whether the row exists. */
  private async upsert(givenCreate: unknown, givenUpdate: unknown, givenWhere: unknown) {
    const { model, args, session, reading } = this;
    const [creating, updating] = [new Writing(reading.filters), new Writing(reading.filters)];
    const create = await creating.create(model, givenCreate);
    const update = await updating.update(model, givenUpdate, givenWhere);
    if (![...creating.rows, ...updating.rows].some((row) => needsSealing(row) || row.maySetSubject))
      return this.write('upsert', creating, { ...args, create, update });

    let found = await this.findRow('findUnique');
    if (!found)
      try {
        const selection = { ...args };
        delete selection.where;
        return await this.write('create', creating, { ...selection, data: create });
      } catch (error) {
        // Another request may have created it since.
        if (isDuplicate(error) && !session.inTransaction) found = await this.findRow('findUnique');
        if (!found) throw error;
      }
    return this.update(updating, update, found);
  }

  private async update(writing: Writing, data: unknown, known?: Row): Promise<unknown> {
    const { model, tables } = this;
    const args = { ...this.args, data };
    const [row] = writing.rows;
    if (!row || !(needsSealing(row) || row.maySetSubject))
      return this.write('update', writing, args);

    const found = known ?? ((await this.findRow('findUniqueOrThrow')) as Row);
    await this.findNewOwners(writing, row);
    for (const [name, field] of model.referenced)
      if (row.keys[name] !== undefined && !isSameKey(row.keys[name], found[name]))
        throw cannotMove(field, `This update of ${model.name}.${name}`);
    const { table } = model;
    const pinned = { ...args, where: also(this.args.where, found) };
    if (!table) return this.write('update', writing, pinned);
    return this.session.transaction(async (session) => {
      [row.stored] = await tables.storedRows(session, table, [found]);
      // It was deleted meanwhile, and this throws Prisma's own error for that.
      if (!row.stored) await this.findRow('findUniqueOrThrow', session, { OR: [] });
      return this.write('update', writing, pinned, session);
    });
  }

  private findRow(action: string, session = this.session, condition?: Row): Promise<Row | null> {
    const { model, args } = this;
    // Outside a batch, we could not see what its earlier members have written.
    session.refuseBatch();
    const select = flags([...identityOf(model).fields, ...model.referenced.keys()]);
    const where = condition ? also(args.where, condition) : args.where;
    return session.request(model.name, action, { where, select });
  }

  private async findNewOwners({ newOwners }: Writing, row: WrittenRow): Promise<void> {
    for (const { name, relation } of newOwners) {
      const writes = row.data[name] as Row;
      const args = { where: writes.connect, select: flags(Object.values(relation.keys)) };
      const owner = await this.session.request<Row>(relation.model, 'findUniqueOrThrow', args);
      writes.connect = also(writes.connect, owner);
      for (const [key, referenced] of Object.entries(relation.keys))
        row.keys[key] = owner[referenced];
    }
  }

  private async write(action: string, writing: Writing, args: Row, session = this.session) {
    const { tables, plan } = this;
    const rows = writing.rows.filter(needsSealing);
    if (rows.length > 0) await drawIds(tables, session, writing.rows);
    const changes = rows.map(changeOf);
    // If one row must wait, all do, so that the statement takes one call.
    if (changes.some(({ isDeferred }) => isDeferred))
      for (const [at, change] of changes.entries()) change.isDeferred = !rows[at]?.stored;
    const sealed = await tables.seal(session, changes);
    const deferred = new Deferred();
    rows.forEach((row, at) => {
      for (const [name, value] of Object.entries(sealed.rows[at] as Row))
        row.data[name] =
          value === null && row.model.schema.scalars[name]?.type === 'Json' ? DB_NULL : value;
      if (changes[at]?.isDeferred) deferred.mark(row);
    });

    if (!deferred.isEmpty)
      return session.transaction(async (own) => {
        const written = await this.sendMarked(own, action, args, deferred);
        const found = await deferred.find(own, this.model, written, writing.unlinks);
        await sealed.complete(
          own,
          rows.map((row) => found.get(row)),
        );
        return this.open(own, await this.readBack(own, action, written), sealed);
      });
    const send = async (own: Session) => this.open(own, await this.send(own, action, args), sealed);
    // If the returned row cannot be opened, the caller gets an error, so the write must not stay.
    const callsService = opensFields(action.startsWith('create') ? { ...plan, fields: [] } : plan);
    return callsService && !session.isBatch ? session.transaction(send) : send(session);
  }

  /** Gives the rows that the statement wrote at its top level. */
  private async sendMarked(session: Session, action: string, args: Row, deferred: Deferred) {
    const { model } = this;
    const { where, data, skipDuplicates } = args;
    const select = { ...flags(identityOf(model).fields), ...deferred.select(model) };
    const send = async (own: string, more: Row) =>
      listOf(await this.send(session, own, { ...more, select }, [])) as Row[];
    if (!action.startsWith('createMany'))
      return send(action, { data, ...(where ? { where } : {}) });
    if (model.dialect !== 'mysql')
      return send('createManyAndReturn', {
        data,
        ...(isGiven(skipDuplicates) && { skipDuplicates }),
      });

    // MySQL does not tell the ids of several new rows.
    const written: Row[] = [];
    for (const one of listOf(data))
      try {
        written.push(...(await send('create', { data: one })));
      } catch (error) {
        if (skipDuplicates !== true || !isDuplicate(error)) throw error;
      }
    return written;
  }

  /** What the statement would have answered with the caller's own selection. */
  private async readBack(session: Session, action: string, written: Row[]): Promise<unknown> {
    if (action === 'createMany') return { count: written.length };
    const { name, fields } = identityOf(this.model);
    const selection = { ...this.args };
    delete selection.skipDuplicates;
    const read = (row: Row) => {
      const key = Object.fromEntries(fields.map((field) => [field, row[field]]));
      const where = fields.length > 1 ? { [name]: key } : key;
      return this.send(session, 'findUnique', { ...selection, where });
    };
    // Prisma makes one query of those that start together.
    const rows: unknown[] = [];
    for (const chunk of chunksOf(written, ROWS_PER_READ))
      rows.push(...(await Promise.all(chunk.map(read))));
    return action === 'createManyAndReturn' ? rows : rows[0];
  }

  private send(session: Session, action: string, args: Row, dataPath = this.request.dataPath) {
    const request = { ...this.request, action, dataPath, transaction: session.current };
    return session.run(() => this.call.query(args, request));
  }

  private async open(session: Session, result: unknown, sealed?: Sealed): Promise<unknown> {
    let plan: Plan | undefined = this.plan;
    const { dataPath } = this.request;
    for (let at = 1; at < dataPath.length; at += 2)
      plan = plan?.relations.get(dataPath[at] as string);
    if (plan) await openResult(plan, result, (cells) => this.tables.open(session, cells, sealed));
    return result;
  }
}

function changeOf(row: WrittenRow): Change {
  const { model, given, values, isNew, stored } = row;
  const table = model.table as Change['model'];
  // Every name is set, since the caller's object may hold it in a form such as { set }.
  const known: Row = {};
  for (const { propertyPath: name } of table.needed)
    known[name] = model.fields.has(name)
      ? values[name]
      : model.ownerOf(name)
        ? undefined
        : keyOf(row, name);
  const isUnknown = ({ propertyPath }: { propertyPath: string }) =>
    known[propertyPath] === undefined;
  const isDeferred = isNew
    ? table.fields.some(
        (field) => values[field.property] != null && field.subjectColumns.some(isUnknown),
      )
    : !stored;
  return { model: table, given, known, stored: isNew ? undefined : (stored ?? {}), isDeferred };
}

const isSameKey = (one: unknown, two: unknown) =>
  one === two || (typeof two === 'bigint' && one === Number(two));

/** The primary key, or else a unique one that is never null. Prisma requires one of them. */
function identityOf({ schema }: PrismaModel): { name: string; fields: string[] } {
  const isRequired = (name: string) => !schema.scalars[name]?.isNullable;
  const [name = '', fields = []] =
    Object.entries(schema.uniques).find(([, own]) =>
      schema.ids.length > 0 ? own.join() === schema.ids.join() : own.every(isRequired),
    ) ?? [];
  return { name, fields };
}

import { encryptFields } from '../../../src/sdk/prisma';
import { dialect, useApplication } from '../../sdk/typeorm/application';
import { onCleanUp } from '../../support/resources';
import { adapterFor, modulesFor } from './generate';

const OF_USER = 'subject: { prefix: users, column: userId }';

export const MODELS = `
  model Team {
    id    Int    @id @default(autoincrement())
    title String @unique
    users User[]
  }
  model User {
    id         Int       @id @default(autoincrement())
    teamId     Int?
    team       Team?     @relation(fields: [teamId], references: [id])
    city       String?
    logins     Int       @default(0)
    updatedAt  DateTime  @updatedAt
    /// Where receipts go.
    /// @encrypted(blindIndex: { normalize: lowercase, unique: true })
    email      String    @db.Text
    emailIndex String?   @unique
    /// @encrypted(mask: initial, blindIndex: true)
    name       String?   @db.Text
    nameMasked String?
    nameIndex  String?
    age        String?   @db.Text /// @encrypted(type: number)
    born       String?   @db.Text /// @encrypted(type: date, blindIndex: true)
    bornIndex  String?
    settings   String?   @db.Text /// @encrypted(type: json)
    avatar     String?   @db.Text /// @encrypted(type: bytes)
    notes      Note[]
    profile    Profile?
    @@unique([teamId, nameIndex])
    @@index([bornIndex])
    @@map("users")
  }
  model Note {
    id     String  @id @default(cuid())
    userId Int
    user   User    @relation(fields: [userId], references: [id], onDelete: Cascade)
    title  String?
    text   String? @db.Text /// @encrypted(${OF_USER})
    draft  String? @db.Text /// @encrypted(${OF_USER})
    tags   Tag[]
  }
  model Profile {
    id     String  @id @default(uuid())
    userId Int?    @unique
    user   User?   @relation(fields: [userId], references: [id], onDelete: Cascade)
    bio    String? @db.Text /// @encrypted(${OF_USER})
  }
  model Tag {
    id     String  @id @default(uuid())
    noteId String?
    note   Note?   @relation(fields: [noteId], references: [id])
    secret String? @db.Text /// @encrypted
  }
  model Card {
    bank   String
    number BigInt
    pin    String @db.Text /// @encrypted
    @@id([bank, number])
  }`;

const quote = (name) => (dialect === 'mysql' ? `\`${name}\`` : `"${name}"`);
const byDialect = (postgres, mysql, sqlite) => ({ postgres, mysql, sqlite })[dialect];

/** What `prisma migrate` would run, whose engine is a download. */
export function tablesOf({ models }) {
  const types = {
    Int: 'integer',
    BigInt: 'bigint',
    Float: 'double precision',
    Boolean: 'boolean',
    String: 'varchar(191)',
    DateTime: byDialect('timestamp(3)', 'datetime(3)', 'datetime'),
    Json: byDialect('jsonb', 'json', 'jsonb'),
    Bytes: byDialect('bytea', 'blob', 'blob'),
  };
  const serial = byDialect('serial', 'integer AUTO_INCREMENT', 'integer PRIMARY KEY AUTOINCREMENT');
  const pathOf = ({ schema, table }) => [schema ?? [], table].flat().map(quote).join('.');
  return Object.values(models).map((model) => {
    const listOf = (names, own = model) => names.map((name) => quote(own.scalars[name].column));
    const columns = Object.values(model.scalars).map((scalar) => {
      const type =
        scalar.generatedBy === 'autoincrement()'
          ? serial
          : (scalar.nativeType ?? types[scalar.type]);
      return `${quote(scalar.column)} ${type}${scalar.isNullable ? '' : ' NOT NULL'}`;
    });
    const keys = Object.values(model.uniques).map((names) => `UNIQUE (${listOf(names)})`);
    const foreign = Object.values(model.relations)
      .filter((relation) => Object.keys(relation.keys).length > 0)
      .map(({ keys: own, model: name }) => {
        const target = `${pathOf(models[name])} (${listOf(Object.values(own), models[name])})`;
        return `FOREIGN KEY (${listOf(Object.keys(own))}) REFERENCES ${target} ON DELETE CASCADE ON UPDATE CASCADE`;
      });
    return `CREATE TABLE ${pathOf(model)} (${[...columns, ...keys, ...foreign]})`;
  });
}

/** The models above in a database, with `plain` and `prisma` as the clients without and with encryption. */
export function useShop() {
  const app = useApplication();
  const shop = {
    app,
    encryption: (client = app.client, options) =>
      // The default deadline is too short for a heavily loaded machine.
      encryptFields(shop.schema, client, {
        deadlineMs: 60_000,
        functions: { initial: (name) => `${name[0]}.` },
        ...options,
      }),
    connect(options, adapterOptions) {
      const adapter = adapterFor(dialect, app.location, adapterOptions);
      const transactionOptions = { maxWait: 60_000, timeout: 60_000 };
      const plain = new shop.PrismaClient({ adapter, transactionOptions, ...options });
      onCleanUp(() => plain.$disconnect());
      return plain;
    },
    async dump() {
      const rows = [];
      for (const name of Object.keys(shop.schema.models))
        rows.push(await shop.plain[name].findMany());
      return JSON.stringify(rows, (_key, value) =>
        typeof value === 'bigint' ? String(value) : value,
      );
    },
  };
  beforeAll(async () => {
    Object.assign(shop, await modulesFor(dialect, MODELS));
    for (const sql of tablesOf(shop.schema)) await app.sql(sql);
    shop.plain = shop.connect();
    shop.prisma = shop.plain.$extends(shop.encryption());
  });
  // Whatever a test has done, each stored value is sealed, and under its row's own subject.
  afterEach(async () => {
    const reports = [];
    for (const name of ['tag', 'note', 'profile', 'user', 'card']) {
      reports.push(await shop.prisma[name].verify());
      await shop.plain[name].deleteMany();
    }
    await shop.plain.team.deleteMany();
    for (const report of reports) expect(report).toMatchObject({ different: 0, damaged: [] });
  });
  return shop;
}

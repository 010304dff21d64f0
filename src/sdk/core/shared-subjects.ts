import { type Attachment, attachments } from './attachments';
import { warn } from './errors';
import { textOf } from './model/column';
import type { Address, Connection, Model } from './model/model';
import { joinSubject } from './model/subject';

/** Two models whose rows get the same default subjects. That is right only if they are one table. */
interface Pair {
  /** What those subjects start with, such as `customer/`. */
  start: string;
  ours: Model;
  theirs: Model;
  other: Attachment;
}

export function warnOfSharedSubjects(own: Attachment): void {
  const warned = new Set<string>();
  for (const pair of pairsOf(own)) {
    const report = (isSame: boolean) => {
      if (isSame || warned.has(pair.start)) return;
      warned.add(pair.start);
      warn('FIELDKEY_SHARED_SUBJECT', describeClash(own, pair));
    };
    const isSame = isSameTable(own, own.database.connection, pair);
    if (typeof isSame === 'boolean') report(isSame);
    // An erasure asks again.
    else isSame.then(report, () => undefined);
  }
}

/** Throws if a shred of one of these subjects would also destroy an unrelated row's values. */
export async function refuseSharedSubjects(
  own: Attachment,
  connection: Connection,
  subjects: string[],
): Promise<void> {
  for (const pair of pairsOf(own)) {
    const shared = subjects.filter((subject) => subject.startsWith(pair.start));
    if (shared.length === 0) continue;
    if (await Promise.resolve(isSameTable(own, connection, pair)).catch(() => false)) continue;
    for (const subject of shared)
      if (await seeSameKeys(own, pair.other, subject))
        throw new Error(`Nothing was erased. ${describeClash(own, pair)}`);
  }
}

/** Clients of different services or namespaces share nothing. When in doubt, they do. */
async function seeSameKeys(own: Attachment, other: Attachment, subject: string): Promise<boolean> {
  if (own.cipher.client === other.cipher.client) return true;
  const firstKey = async ({ cipher: { client, call } }: Attachment) =>
    (await client.subjectKeys({ subject, limit: 1 }, call)).items[0]?.cipherId;
  const ours = await firstKey(own);
  return ours === (await firstKey(other).catch(() => ours));
}

function pairsOf(own: Attachment): Pair[] {
  const { scope } = own.cipher;
  // Databases that were given the same scope are meant to share.
  const others = attachments().filter((other) =>
    scope === undefined ? other.cipher.scope === undefined : other === own,
  );
  const all = defaultPrefixesOf(own);
  return others.flatMap((other) =>
    defaultPrefixesOf(other).flatMap(({ prefix, model: theirs }) =>
      all
        .filter((one) => one.prefix === prefix && one.model !== theirs)
        .map(({ model }) => ({
          start: joinSubject(scope, prefix, ['']),
          ours: model,
          theirs,
          other,
        })),
    ),
  );
}

function defaultPrefixesOf({ database }: Attachment) {
  return database.models.flatMap((model) => {
    const fields = model.fields.filter(({ options }) => !options.subject);
    const prefixes = new Set(fields.map(({ defaultPrefix }) => defaultPrefix));
    return [...prefixes].map((prefix) => ({ prefix, model }));
  });
}

function describeClash(own: Attachment, { start, ours, theirs, other }: Pair): string {
  const describe = ({ name, address, tablePath }: Model) =>
    `${name} (${address?.path.join('.') ?? tablePath})`;
  const declare = 'declare whose values they are, with subject: { prefix, column }';
  const cure =
    other === own
      ? `A scope cannot tell them apart within one data source, so ${declare}`
      : `Give each database its own scope option, or ${declare}`;
  return `${describe(ours)} and ${describe(theirs)} share the default subject ${start}<id>, so erasing a row of one would destroy that row of the other. ${cure}. Then run backfill()`;
}

function isSameTable(own: Attachment, connection: Connection, { ours, theirs, other }: Pair) {
  const isSame = (one: Address, two: Address) =>
    (other === own || (one.server !== undefined && one.server === two.server)) &&
    one.path.join('\0') === two.path.join('\0');
  if (ours.address && theirs.address) return isSame(ours.address, theirs.address);
  const otherConnection = other === own ? connection : other.database.connection;
  return Promise.all([askAddress(connection, ours), askAddress(otherConnection, theirs)]).then(
    ([one, two]) => isSame(one, two),
  );
}

async function askAddress(connection: Connection, model: Model): Promise<Address> {
  const { dialect, tablePath, tableName, quotedPath } = model;
  const [row] = await (dialect === 'postgres'
    ? connection.query(
        `SELECT extract(epoch FROM pg_postmaster_start_time())::text AS server, current_database()::text || '.' || to_regclass($1)::oid::text AS place`,
        [quotedPath],
      )
    : connection.query(
        dialect === 'mysql'
          ? `SELECT CONCAT(@@hostname, ':', @@port) AS server, DATABASE() AS place`
          : `SELECT file AS server, name AS place FROM pragma_database_list WHERE name = 'main'`,
        [],
      ));
  const [server, place] = [textOf(row?.server), textOf(row?.place)];
  if (dialect === 'postgres') return { server, path: [place] };
  const path = tablePath === tableName ? [place, tableName] : tablePath.split('.');
  return { server: server || undefined, path };
}

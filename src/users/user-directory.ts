import { Injectable } from '@nestjs/common';
import { noSuchUser } from '../login/user-id';
import { usernameKey } from '../login/username';
import { UsersDatabase } from '../platform/database/database';
import type { SqlValue } from '../platform/database/session';
import { badCursor, type Page, pageSize } from '../platform/http/page';
import { formatTime } from '../platform/time';
import type { LookupResult, MaskedUser, UserListQuery } from './users.dto';

interface Row extends Pick<MaskedUser, 'id' | 'username' | 'name' | 'idcard'> {
  usernameKey: Buffer;
  queryKdf: string | null;
  createdAt: number;
}

const LOOKUP_PAGE_SIZE = 100;

const MASKED_USERS = `SELECT id, username, username_key AS usernameKey, name_masked AS name,
  idcard_masked AS idcard, query_kdf AS queryKdf, created_at AS createdAt
  FROM accounts LEFT JOIN identities ON user_id = id`;

/** Masked reads. They use an index, and need neither a key nor the cipher service. */
@Injectable()
export class UserDirectory {
  constructor(private readonly database: UsersDatabase) {}

  async get(id: string): Promise<MaskedUser> {
    const [row] = await this.select('id = ?', [id]);
    if (!row) throw noSuchUser();
    return toMaskedUser(row);
  }

  /** A range of bytes rather than LIKE, so `%` and `_` are ordinary characters. */
  async list(query: UserListQuery): Promise<Page<MaskedUser>> {
    const limit = pageSize(query);
    const prefix = usernameKey(query.prefix ?? '');
    const resume = query.cursor ? Buffer.concat([parseCursor(query.cursor), Buffer.of(0)]) : prefix;
    const from = resume.compare(prefix) > 0 ? resume : prefix;
    const rows = await this.select(
      'username_key >= ? AND username_key < ? ORDER BY username_key LIMIT ?',
      [
        from,
        // No UTF-8 has this byte.
        Buffer.concat([prefix, Buffer.of(0xff)]),
        limit + 1,
      ],
    );
    return toPage(rows, limit, (row) => row.usernameKey);
  }

  async findByIndex(idcardIndex: string, cursor?: string): Promise<LookupResult> {
    const rows = await this.select('idcard_index = ? AND user_id > ? ORDER BY user_id LIMIT ?', [
      idcardIndex,
      cursor ? parseCursor(cursor).toString() : '',
      LOOKUP_PAGE_SIZE + 1,
    ]);
    const { items, nextCursor } = toPage(rows, LOOKUP_PAGE_SIZE, (row) => Buffer.from(row.id));
    return { items, nextCursor: nextCursor ?? undefined };
  }

  private select(condition: string, values: SqlValue[]): Promise<Row[]> {
    return this.database.run((session) =>
      session.select(`${MASKED_USERS} WHERE ${condition}`, values),
    );
  }
}

function toPage(rows: Row[], limit: number, positionOf: (row: Row) => Buffer): Page<MaskedUser> {
  const last = rows.length > limit ? rows[limit - 1] : undefined;
  return {
    items: rows.slice(0, limit).map(toMaskedUser),
    nextCursor: last ? positionOf(last).toString('base64url') : null,
  };
}

function parseCursor(cursor: string): Buffer {
  const position = Buffer.from(cursor, 'base64url');
  if (position.toString('base64url') !== cursor) throw badCursor();
  return position;
}

function toMaskedUser({ id, username, name, idcard, queryKdf, createdAt }: Row): MaskedUser {
  const hasQueryPassword = queryKdf !== null;
  return { id, username, name, idcard, hasQueryPassword, createdAt: formatTime(createdAt) };
}

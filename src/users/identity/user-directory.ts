import { Injectable } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { Repository, type SelectQueryBuilder } from 'typeorm';
import { formatTime } from '../../common/base/time';
import { badCursor, type Page, pageSize } from '../../common/http/page';
import { Account } from '../login/login.entities';
import { noSuchUser } from '../login/user-id';
import { usernameKey } from '../login/username';
import { IdentityRow } from './identity.entities';
import type { LookupResult, MaskedUser, UserListQuery } from './users.dto';

interface Row extends Pick<MaskedUser, 'id' | 'username' | 'name' | 'idcard'> {
  usernameKey: Buffer;
  queryKdf: string | null;
  createdAt: number;
}

const LOOKUP_PAGE_SIZE = 100;

/** Masked reads. They use an index, and need neither a key nor the cipher service. */
@Injectable()
export class UserDirectory {
  constructor(@InjectRepository(Account, 'users') private readonly accounts: Repository<Account>) {}

  async get(id: string): Promise<MaskedUser> {
    const row = await this.masked().where({ id }).getRawOne<Row>();
    if (!row) throw noSuchUser();
    return toMaskedUser(row);
  }

  /** A range of bytes rather than LIKE, so `%` and `_` are ordinary characters. */
  async list(query: UserListQuery): Promise<Page<MaskedUser>> {
    const limit = pageSize(query);
    const prefix = usernameKey(query.prefix ?? '');
    const resume = query.cursor ? Buffer.concat([parseCursor(query.cursor), Buffer.of(0)]) : prefix;
    const from = resume.compare(prefix) > 0 ? resume : prefix;
    // No UTF-8 has this byte.
    const to = Buffer.concat([prefix, Buffer.of(0xff)]);
    const rows = await this.masked()
      .where('username_key >= :from AND username_key < :to', { from, to })
      .orderBy('username_key')
      .limit(limit + 1)
      .getRawMany<Row>();
    return toPage(rows, limit, (row) => row.usernameKey);
  }

  async findByIndex(idcardIndex: string, cursor?: string): Promise<LookupResult> {
    const after = cursor ? parseCursor(cursor).toString() : '';
    const rows = await this.masked()
      .where('idcard_index = :idcardIndex AND user_id > :after', { idcardIndex, after })
      .orderBy('user_id')
      .limit(LOOKUP_PAGE_SIZE + 1)
      .getRawMany<Row>();
    const { items, nextCursor } = toPage(rows, LOOKUP_PAGE_SIZE, (row) => Buffer.from(row.id));
    return { items, nextCursor: nextCursor ?? undefined };
  }

  private masked(): SelectQueryBuilder<Account> {
    return this.accounts
      .createQueryBuilder('account')
      .leftJoin(IdentityRow, 'record', 'user_id = id')
      .select('account.id', 'id')
      .addSelect('account.username', 'username')
      .addSelect('account.usernameKey', 'usernameKey')
      .addSelect('account.createdAt', 'createdAt')
      .addSelect('record.nameMasked', 'name')
      .addSelect('record.idcardMasked', 'idcard')
      .addSelect('record.queryKdf', 'queryKdf');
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

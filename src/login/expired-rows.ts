import { type Session, placeholders } from '../platform/database/session';

export async function deleteExpired(session: Session, table: string): Promise<void> {
  const now = Date.now();
  const expired = `FROM ${table} WHERE expires_at < ?`;
  const rows = await session.select<{ id: string }>(`SELECT id ${expired} LIMIT 1000`, [now]);
  const ids = rows.map(({ id }) => id);
  if (ids.length > 0)
    await session.execute(`DELETE ${expired} AND id IN (${placeholders(ids.length)})`, [
      now,
      ...ids,
    ]);
}

import { Injectable } from '@nestjs/common';
import { DAY, formatTime, HOUR, SECOND } from '../../common/base/time';
import { KeysDatabase } from '../../common/database/database';
import type { Activity, ActivityRequest, ClientActivity } from './activity.dto';
import { Counter } from './counter';
import { type Kind, KINDS } from './kinds';
import { RANGES } from './ranges';

const MAX_WAIT_MS = 300;
/** A month is summed in parts of whole bars, so that no one statement or its answer is large. */
const SLICE_MS = 3 * DAY;
const FRESH_MS = 30 * SECOND;

interface Sum {
  client: string;
  kind: Kind;
  barStart: number;
  /** MySQL gives a sum as text. */
  total: number | string;
}

@Injectable()
export class Chart {
  constructor(
    private readonly database: KeysDatabase,
    private readonly counter: Counter,
  ) {}

  async of(namespace: string, { range, utcOffsetHours = 0 }: ActivityRequest): Promise<Activity> {
    await this.counter.catchUp(MAX_WAIT_MS);
    const { bars, stepMs, spanMs } = RANGES[range];
    const now = Date.now();
    const isCounting = (this.counter.countedUntil ?? 0) < now - FRESH_MS;
    const to = now - ((now + utcOffsetHours * HOUR) % stepMs) + stepMs;
    const from = to - bars * stepMs;
    const byClient = new Map<string, ClientActivity>();
    for (let start = from; start < to; start += SLICE_MS) {
      const sums = await this.database.slowRead((manager) =>
        manager.query<Sum[]>(
          `SELECT client, kind, started_at - (started_at - ?) % ? AS barStart, SUM(entries) AS total
        FROM activity_counts WHERE span_ms = ? AND namespace = ? AND started_at >= ? AND started_at < ?
        GROUP BY client, kind, barStart`,
          [from, stepMs, spanMs, namespace, start, Math.min(start + SLICE_MS, to)],
        ),
      );
      for (const { client, kind, barStart, total } of sums) {
        const activity = byClient.get(client) ?? noActivity(client, bars);
        activity[kind][(barStart - from) / stepMs] = Number(total);
        byClient.set(client, activity);
      }
    }
    const clients = [...byClient.values()];
    const stepSeconds = stepMs / SECOND;
    return { from: formatTime(from), to: formatTime(to), stepSeconds, isCounting, clients };
  }
}

function noActivity(client: string, bars: number): ClientActivity {
  const series = KINDS.map((kind) => [kind, Array<number>(bars).fill(0)]);
  return { client, ...Object.fromEntries(series) } as ClientActivity;
}

import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { launch, ROOT } from '../test/support/process';
import { temporaryFolder } from '../test/support/resources';

let seed = 0;

/** One kind of request to one server. `check` looks at a sampled answer. */
export function workload({ url, headers = {}, bodies, valuesPerRequest = 1, check }) {
  assert.match(
    new URL(url).hostname,
    /^(127\.0\.0\.1|localhost|\[::1\])$/,
    'Load goes to loopback only',
  );
  const file = join(temporaryFolder(), 'bodies');
  writeFileSync(file, bodies.map((body) => JSON.stringify(body)).join('\n'));
  return { url, headers, file, valuesPerRequest, check };
}

export async function send({ url, headers, file }, connections, seconds) {
  const headerFlags = Object.entries({ 'Content-Type': 'application/json', ...headers }).flatMap(
    ([name, value]) => ['-H', `${name}: ${value}`],
  );
  const flags = [
    '-t1',
    `-c${connections}`,
    `-d${seconds}s`,
    '--timeout=60s',
    '-s',
    join(ROOT, 'bench', 'load.lua'),
  ];
  const { stdout, stderr } = await launch('wrk', [
    ...flags,
    ...headerFlags,
    url,
    '--',
    file,
    `${++seed}`,
  ]).finished;
  const [, result] = /^RESULT (.*)/m.exec(stdout) ?? assert.fail(`wrk failed: ${stderr}`);
  return JSON.parse(result);
}

/** Values a second, and latency in milliseconds. Any answer but a correct 200 fails the run. */
export async function measure(load, connections, seconds) {
  if (load.call) return measureCalls(load, seconds);
  const { rate, p50, p99, refused, lost, samples } = await send(load, connections, seconds);
  assert.deepEqual({ url: load.url, refused, lost }, { url: load.url, refused: 0, lost: 0 });
  assert.ok(samples.length > 0, `${load.url} gave no answer`);
  for (const sample of samples) await load.check(sample);
  return { rate: rate * load.valuesPerRequest, p50, p99 };
}

/** The same for a function of this process, called one time after the other. */
async function measureCalls({ call, valuesPerRequest, check }, seconds) {
  const started = performance.now();
  const latencies = [];
  let [now, answer] = [started];
  while (now - started < seconds * 1000) {
    const before = now;
    answer = await call();
    now = performance.now();
    latencies.push(now - before);
  }
  await check(answer);
  latencies.sort((a, b) => a - b);
  const [p50, p99] = [0.5, 0.99].map((share) => latencies[Math.floor(share * latencies.length)]);
  return { rate: (latencies.length * valuesPerRequest * 1000) / (now - started), p50, p99 };
}

/**
 * Each item once per round, so that a drifting machine affects all alike. Every other round goes
 * backwards, since a database may still be writing for the item before.
 */
export function* inTurns(items, rounds) {
  for (let round = 1; round <= rounds; round++) {
    console.error(`Round ${round} of ${rounds}`);
    yield* round % 2 ? items : items.toReversed();
  }
}

/** Measures the cases in turns, and gives medians. */
export async function alternate(cases, { rounds, seconds }) {
  // V8 needs many thousand requests before it has optimized a server.
  for (const { load, connections } of cases)
    await measure(load, connections, connections === 64 ? 2 * seconds : 1);
  const results = cases.map(() => []);
  for (const [index, { load, connections }] of inTurns([...cases.entries()], rounds))
    results[index].push(await measure(load, connections, seconds));
  return cases.map(({ subject, work }, index) => {
    const all = (figure) => results[index].map((result) => result[figure]);
    const [rate, p50, p99] = ['rate', 'p50', 'p99'].map((figure) => median(all(figure)));
    const rates = all('rate');
    return {
      subject,
      work,
      rate,
      p50,
      p99,
      lowest: Math.min(...rates),
      highest: Math.max(...rates),
      rates,
    };
  });
}

/** Divides round by round, since neighbours in time saw about the same machine. */
export function ratioOf(own, other) {
  const ratios = own.rates.map((rate, round) => rate / other.rates[round]).sort((a, b) => a - b);
  const [ratio, lowest, highest] = [median(ratios), ratios[0], ratios.at(-1)];
  return { ratio, text: `${ratio.toFixed(2)}× (${lowest.toFixed(2)}–${highest.toFixed(2)})` };
}

export function median(numbers) {
  const sorted = numbers.toSorted((a, b) => a - b);
  return (sorted[sorted.length >> 1] + sorted[(sorted.length - 1) >> 1]) / 2;
}

import { randomInt } from 'node:crypto';
import { InvalidArgumentError, Option, program } from 'commander';
import { findProgram } from '../support/programs';
import { cleanUp } from '../support/resources';
import { LAYOUTS } from './layouts';
import { failuresOf, reportOf } from './report';
import { Soak } from './soak';

const NAMES = Object.keys(LAYOUTS);

const options = program
  .description('Starts its own servers on loopback, injects faults under traffic, and checks.')
  .option('--faults <n>', 'how many in all', wholeNumber, 100)
  .option('--minutes <n>', 'begin no more faults after this long', wholeNumber)
  .option('--seed <text>', 'decides the faults; by default a random one', `${randomInt(1e9)}`)
  .addOption(new Option('--on <layout...>', 'only these').choices(NAMES).default(NAMES))
  .parse()
  .opts();

function wholeNumber(text) {
  if (/^[1-9]\d{0,5}$/.test(text)) return Number(text);
  throw new InvalidArgumentError('Give a whole number from 1 to 999999.');
}

function soaksOf({ faults, seed, on }) {
  const names = NAMES.filter((name) => on.includes(name));
  const sharesOf = (some) => some.reduce((sum, name) => sum + LAYOUTS[name].share, 0);
  const upTo = (at) => Math.round((faults * sharesOf(names.slice(0, at))) / sharesOf(names));
  return names.map((name, at) => new Soak(name, upTo(at + 1) - upTo(at), seed));
}

async function main() {
  const needed = ['prlimit', ...options.on.flatMap((name) => LAYOUTS[name].needs)];
  const missing = needed.find((name) => !findProgram(name));
  if (missing) program.error(`The soak needs ${missing}; install it, or choose layouts with --on`);

  const soaks = soaksOf(options);
  const seconds = () => Math.round(process.uptime());
  console.log(`${options.faults} faults, seed ${options.seed}\n`);
  setInterval(() => {
    const states = soaks.map(
      ({ name, counts, failures }) => `${name} ${counts.faults}${failures[0] ? ' FAILED' : ''}`,
    );
    console.error(`${seconds()} s: ${states.join(', ')}`);
  }, 30_000);

  // No server outlives the soak, however that ends.
  let isEnding = false;
  const end = async (status) => {
    isEnding = true;
    await Promise.all(soaks.map(({ site }) => site.close()));
    await cleanUp();
    for (const { site } of soaks) for (const node of site.nodes) node.process.kill('SIGKILL');
    process.exit(status);
  };
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => end(130));
  process.on('uncaughtException', (error) => {
    console.error(error);
    end(1);
  });

  await Promise.all(
    soaks.map(async (soak) => {
      await soak.run((options.minutes ?? Infinity) * 60);
      if (soak.failures.length > 0 && !isEnding) console.error(failuresOf(soak).join('\n'));
    }),
  );
  // What fails because it was interrupted proves nothing.
  if (isEnding) return;
  console.log(`${reportOf(soaks)}\nIt took ${seconds()} seconds.`);
  await end(Number(soaks.some(({ failures }) => failures.length > 0)));
}

main();

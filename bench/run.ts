import { createRequire } from 'node:module';
import { cpus, totalmem } from 'node:os';
import { Option, program } from 'commander';
import { Mariadb } from '../test/support/mariadb';
import { findProgram } from '../test/support/programs';
import { cleanUp } from '../test/support/resources';

const SUITES = [
  'compare',
  'checkout',
  'upkeep',
  'scale',
  'disk',
  'users',
  'import',
  'backfill',
  'activity',
  'exposure',
  'journal',
  'shred',
  'identity',
  'sealed',
  'adapters',
];

const list = (flags, description, choices) =>
  new Option(flags, description).choices(choices).default(choices);

const options = program
  .description('Starts what it needs on loopback, measures, and prints Markdown tables.')
  .addOption(new Option('--suite <name...>').choices(SUITES).default(['compare']))
  .option('--rounds <n>', 'rounds of each measurement', Number, 3)
  .option('--seconds <n>', 'length of each', Number, 5)
  .option(
    '--rows <n...>',
    'rows to import (default: 100000 1000000), to backfill (1000000; in adapters 100000), or to store for compare and --checkout (200000); subjects for sealed (20000) and shred (5000)',
  )
  .option('--buffer-pool <size>', "the database server's cache", '8G')
  .option('--peer <url>', 'an OpenBao server to compare with; its token goes in BAO_TOKEN')
  .option('--peer-pid <pid>', "the peer's process, to report its memory")
  .addOption(
    new Option('--checkout <folder>', 'a built checkout of fieldkey to compare with').implies({
      suite: ['checkout'],
    }),
  )
  .option('--vault <program>', 'a Vault to start and compare with')
  .addOption(
    list('--part <name...>', 'sealed: what to measure', ['service', 'local', 'page', 'file']),
  )
  .addOption(list('--database <name...>', 'sealed: where', ['mariadb', 'postgres']))
  .option('--chart <file>', 'write the comparison as SVG')
  .parse()
  .opts();

async function main() {
  const missing = ['wrk', 'mariadbd'].find((name) => !findProgram(name));
  if (missing) throw new Error(`The benchmark needs ${missing}; install it`);
  console.log(
    `${cpus().length} × ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GiB, Node ${process.version}`,
  );
  for (const suite of options.suite) {
    const mariadb = await Mariadb.create([
      `--innodb-buffer-pool-size=${options.bufferPool}`,
      '--innodb-log-file-size=2G',
    ]);
    const { default: run } = createRequire(__filename)(`./suites/${suite}`);
    await run(mariadb, options);
    await cleanUp();
  }
}

process.once('SIGINT', () => cleanUp().then(() => process.exit(130)));

main()
  .catch((error) => {
    console.error(error);
    process.exitCode = 1;
  })
  .finally(cleanUp);

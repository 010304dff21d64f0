import { join } from 'node:path';
import { launch } from '../../test/support/process';
import { Store } from '../../test/support/store';
import { median, ratioOf } from '../load';
import { table, whole } from '../report';
import { finishWithPeak } from '../subjects';

const WORK = {
  bare: '`createCipheriv` for each 16 KiB',
  seal: '`sealStream`',
  open: '`openStream`',
};

export async function compareFile({ rounds }) {
  const { server, token } = await Store.running({ dialect: 'sqlite' });
  const env = { SERVICE_URL: server.url, SERVICE_TOKEN: token };
  const { report, peak } = await finishWithPeak(
    launch(process.execPath, [join(__dirname, 'file-program.js'), `${rounds}`], { env }),
  );
  const ratesOf = (work) => ({ rates: report.map((seconds) => 1024 / seconds[work]) });
  table(
    `A 1 GiB file, with a peak of ${peak} MiB (targets: 0.5×, and under 150 MiB)`,
    ['Work', 'MiB a second', 'Against the bare cipher'],
    Object.entries(WORK).map(([work, name]) => [
      name,
      whole(median(ratesOf(work).rates)),
      ratioOf(ratesOf(work), ratesOf('bare')).text,
    ]),
  );
}

import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ann, newId, pick, useClinic } from '../sdk/adapters/clinic';
import { typeormDriver } from '../sdk/adapters/typeorm-driver';
import { launch, ROOT } from '../support/process';
import { drizzleDriver } from './drizzle/driver';
import { prismaDriver } from './prisma/driver';

const app = useClinic();
const DRIVERS = [typeormDriver, prismaDriver, drizzleDriver];

/** Runs the recipe of docs/orm.md, and gives the value of an expression in which `row` is known. */
async function inPython(expression, row) {
  const [, recipe] = /```python\n(.*?)```/s.exec(readFileSync(join(ROOT, 'docs/orm.md'), 'utf8'));
  const program = `${recipe}\nrow = json.loads(os.environ["ROW"])\nprint(json.dumps(${expression}))`;
  const { url: SERVICE_URL, token: SERVICE_TOKEN } = app.service;
  const env = { SERVICE_URL, SERVICE_TOKEN, ROW: JSON.stringify(row), no_proxy: '127.0.0.1' };
  const { stdout, stderr } = await launch('python3', ['-c', program], { env }).finished;
  expect(stderr).toBe('');
  return JSON.parse(stdout);
}

test.each(DRIVERS)(
  'what $name writes, the others and Python read, find and erase',
  async (driver) => {
    const all = [];
    for (const own of DRIVERS) all.push(await app.through(own, { scope: 'klinik-süd' }));
    const at = DRIVERS.indexOf(driver);
    const id = newId();
    await all[at].createWithVisits({ ...ann, id }, [{ id, diagnosis: 'flu' }]);

    const exported = await all[at].exportSubject(`patient/${id}`);
    for (const db of all) {
      const [row] = await db.find('patient', {
        where: { email: 'ANN@example.com' },
        withVisits: true,
      });
      expect([pick(row, ann), row.visits[0].diagnosis]).toEqual([ann, 'flu']);
      expect(await db.verify('patient')).toMatchObject({ rows: 1, different: 0 });
      expect(await db.exportSubject(`patient/${id}`)).toEqual(exported);
    }

    const stored = { ...(await app.row('visit', id)), ...(await app.row('patient', id)) };
    const read = (table, column, encoding = 'utf8') =>
      `read("${table}", "${column}", "klinik-süd/patient/${id}", row["${column}_cipher_text"], "${encoding}")`;
    const reads = [
      ...['name', 'weight', 'smoker', 'born', 'notes'].map((column) => read('patient', column)),
      read('patient', 'photo', 'base64'),
      read('visit', 'diagnosis'),
    ];
    expect(
      await inPython(`[${reads}, index("patient", "email", "ann@example.com")]`, stored),
    ).toEqual([
      ann.name,
      '61.5',
      'false',
      '1990-05-17T08:30:00.000Z',
      '{"allergies":["nuts"],"seen":null}',
      'AP8H',
      'flu',
      stored.email_index,
    ]);

    await all[(at + 1) % all.length].eraseSubject(`patient/${id}`);
    for (const db of all)
      expect(await db.find('patient', {})).toMatchObject([{ name: null, nameMasked: null }]);
    expect(await inPython(`[${reads}]`, stored)).toEqual(reads.map(() => null));
  },
);

test('adapters that share a table are not taken for tenants', async () => {
  const all = [];
  for (const driver of DRIVERS) all.push(await app.through(driver));
  for (const db of all) {
    const { id } = await db.create('patient', { id: newId(), name: 'Ann' });
    expect(await db.eraseSubject(`patient/${id}`)).toBe(1);
  }
  expect(app.warnings).toEqual([]);
});

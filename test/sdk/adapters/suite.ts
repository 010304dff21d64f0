import { FieldkeyClient } from '../../../src/sdk/client';
import { DamagedValueError, ErasedValueError } from '../../../src/sdk/core';
import { eventually, onCleanUp, times } from '../../support/resources';
import { startProxy } from '../../support/tcp-proxy';
import { dialect } from '../typeorm/application';
import { ann, newId, pick, useClinic } from './clinic';
import { testAgainstTwin } from './twin';

const SEALED = expect.stringMatching(/^fk1\.[\w-]+$/);
const ERASED = { name: null, email: null, weight: null, born: null, notes: null, photo: null };

/** What every adapter must do. schema.ts describes a driver. */
export function testAdapter(driver) {
  const app = useClinic();
  const open = (options) => app.through(driver, options);
  const one = async (db, table, id) => (await db.find(table, { where: { id } }))[0];
  const ids = (rows) => rows.map(({ id }) => id);

  /** Gives the id of a new patient, and that of their visit. */
  async function admit(db, more) {
    const [id, visitId] = [newId(), newId()];
    await db.create('patient', { ...ann, id, email: `p${id}@example.com`, ...more });
    await db.create('visit', { id: visitId, patientId: id, room: 'A', diagnosis: 'measles' });
    return [id, visitId];
  }

  describe('writing and reading', () => {
    test('every type and null comes back, and the table holds only sealed strings', async () => {
      const db = await open();
      const [id, other] = [newId(), newId()];
      const given = { ...ann, id };
      expect(pick(await db.create('patient', given), ann)).toEqual(ann);
      await db.create('patient', { id: other, name: '', email: null, notes: 'a text' });
      const [first, second] = await db.find('patient', {});
      expect([pick(given, ann), pick(first, ann), first.nameMasked]).toEqual([
        ann,
        ann,
        'A********',
      ]);
      expect(second).toMatchObject({ name: '', email: null, weight: null, notes: 'a text' });
      const stored = await app.row('patient', id);
      for (const name of ['name', 'email', 'weight', 'smoker', 'born', 'notes', 'photo'])
        expect(stored[`${name}_cipher_text`]).toEqual(SEALED);
      expect((await app.row('patient', other)).email_cipher_text).toBeNull();
      expect(await app.keysOf(`patient/${id}`)).toBe(3);
    });

    (driver.numbersRows(dialect) ? test : test.skip)('the database may number rows', async () => {
      const db = await open();
      const { id } = await db.createWithVisits({ name: 'Bea' }, [{ diagnosis: 'flu' }]);
      await db.createMany('patient', [{ name: 'Cy' }, { name: 'Di' }]);
      await db.eraseSubject(`patient/${id}`);
      expect(await db.find('patient', { withVisits: true })).toMatchObject([
        { id, name: null, visits: [{ diagnosis: null }] },
        { name: 'Cy' },
        { name: 'Di' },
      ]);
    });

    test('a statement takes one call, and none without an encrypted field', async () => {
      const { client, take } = app.countingClient();
      const db = await open({ client });
      const rows = times(30, () => ({ id: newId(), name: 'Ann', weight: 60 }));
      await db.createMany('patient', rows);
      expect(take()).toEqual(['seal']);
      await db.createMany(
        'visit',
        rows.map(({ id }) => ({ id, patientId: id, diagnosis: 'flu' })),
      );
      expect(take()).toEqual(['seal']);
      const found = await db.find('patient', { withVisits: true });
      expect(found.map(({ visits }) => visits[0].diagnosis)).toEqual(times(30, () => 'flu'));
      expect(take()).toEqual(['open']);
      expect(await db.find('patient', { select: ['id', 'nameMasked'] })).toHaveLength(30);
      expect(take()).toEqual([]);
      const [visit] = await db.find('visit', { select: ['id', 'diagnosis'] });
      expect([visit.diagnosis, visit.patientId, take()]).toEqual(['flu', undefined, ['open']]);
    });

    test('a nested write, an update and an upsert keep masks and indexes in step', async () => {
      const db = await open();
      const id = newId();
      await db.createWithVisits({ ...ann, id }, [{ id, diagnosis: 'flu' }]);
      await db.update('patient', id, { name: 'Bea', email: null });
      await db.upsert('visit', { id, patientId: id, diagnosis: 'gout' });
      await db.upsert('visit', { id: newId(), patientId: id, diagnosis: 'mumps' });
      expect(await one(db, 'patient', id)).toMatchObject({
        name: 'Bea',
        nameMasked: 'B**',
        weight: 61.5,
      });
      expect((await app.row('patient', id)).email_index).toBeNull();
      expect(await db.find('visit', {})).toMatchObject([
        { diagnosis: 'gout', diagnosisMasked: 'g***' },
        { diagnosis: 'mumps' },
      ]);
    });

    test('a value follows its row to a new owner', async () => {
      const db = await open();
      const [[former, visitId], [owner]] = [await admit(db), await admit(db)];
      await db.update('visit', visitId, { patientId: owner });
      await db.eraseSubject(`patient/${former}`);
      expect((await one(db, 'visit', visitId)).diagnosis).toBe('measles');
      await db.eraseSubject(`patient/${owner}`);
      expect((await one(db, 'visit', visitId)).diagnosis).toBeNull();
    });

    test('a transaction reads its own writes, and rolls them back', async () => {
      const db = await open();
      const [id] = await admit(db);
      const failure = await db
        .transaction?.(async (inside) => {
          await inside.update('patient', id, { name: 'Bea' });
          throw new Error((await one(inside, 'patient', id)).name);
        })
        .catch(({ message }) => message);
      expect([failure, (await one(db, 'patient', id)).name]).toEqual([
        db.transaction && 'Bea',
        ann.name,
      ]);
    });

    test('a blind index finds by equality and in, normalised and unique', async () => {
      const db = await open();
      const [[first], [second]] = [await admit(db, { email: 'Ann@a.test' }), await admit(db)];
      const find = async (email) => ids(await db.find('patient', { where: { email } }));
      expect(await find('ANN@a.test')).toEqual([first]);
      expect(await find([`P${second}@example.com`, 'ann@a.test', 'x'])).toEqual([first, second]);
      expect([await find('x'), await find([]), await find(null)]).toEqual([[], [], []]);
      const again = () => db.create('patient', { id: newId(), name: 'B', email: 'ann@A.test' });
      await expect(again()).rejects.toThrow();
      await app.client.shred({ subject: `patient/${first}` });
      const { id } = await again();
      expect(await find('ann@a.test')).toEqual([id]);
    });

    test('what cannot be done right is refused by name, and changes nothing', async () => {
      const db = await open();
      await admit(db);
      await admit(db);
      const dump = async () => (await app.dump('patient')) + (await app.dump('visit'));
      const before = await dump();
      const names = {
        order: /weight/,
        range: /weight/,
        aggregate: /weight/,
        unindexed: /name.*blind index/is,
        bulkField: /name/,
        bulkSubject: /patientId|diagnosis/,
      };
      for (const [kind, name] of Object.entries(names))
        await expect((async () => db.refused[kind]())()).rejects.toThrow(name);
      await expect(db.create('patient', { id: newId(), name: 'A', weight: NaN })).rejects.toThrow(
        /weight must be a finite number/,
      );
      expect(await dump()).toBe(before);
    });

    test('reads carry the actor and reason of their context', async () => {
      const db = await open();
      const [id] = await admit(db);
      await app.client.withContext({ actor: 'dr-who', reason: 'round' }, () =>
        one(db, 'patient', id),
      );
      const { items } = await app.client.audit({ subject: `patient/${id}`, actor: 'dr-who' });
      expect(items[0]).toMatchObject({ operation: 'open', reason: 'round' });
    });
  });

  describe('erasing and exporting', () => {
    test('a subject goes from every table, with its masks and indexes, and nobody else', async () => {
      const db = await open();
      const [[id, visitId], [other]] = [await admit(db), await admit(db)];
      expect(await db.eraseSubject(`patient/${id}`)).toBe(3);
      expect(await db.find('patient', { withVisits: true })).toMatchObject([
        { ...ERASED, city: 'Oslo', nameMasked: null, visits: [{ diagnosis: null }] },
        {
          id: other,
          name: ann.name,
          visits: [{ diagnosis: 'measles', diagnosisMasked: 'm******' }],
        },
      ]);
      expect((await app.row('patient', id)).email_index).toBeNull();
      expect((await app.row('visit', visitId)).diagnosis_masked).toBeNull();
      expect(await db.verify('patient')).toMatchObject({ rows: 2, erased: 1, different: 0 });
      await expect(db.eraseSubject('patient/undefined')).rejects.toThrow(/whole subject/);
    });

    test('a category goes alone', async () => {
      const db = await open();
      const [id] = await admit(db);
      await expect(db.eraseSubject(`patient/${id}`, { categroy: 'health' })).rejects.toThrow(
        /categroy/,
      );
      expect(await db.eraseSubject(`patient/${id}`, { category: 'health' })).toBe(1);
      const where = { email: `p${id}@example.com` };
      expect(await db.find('patient', { where, withVisits: true })).toMatchObject([
        {
          name: ann.name,
          nameMasked: 'A********',
          weight: null,
          smoker: null,
          visits: [{ diagnosis: null, diagnosisMasked: null }],
        },
      ]);
    });

    test('saving an object that was loaded earlier, or a copy of it, brings nothing back', async () => {
      const db = await open();
      const [id] = await admit(db);
      const [loaded, edited] = [await one(db, 'patient', id), await one(db, 'patient', id)];
      const copy = pick(loaded, { ...ann, id });
      await db.eraseSubject(`patient/${id}`);
      await db.save('patient', Object.assign(loaded, { city: 'Rome' }));
      edited.notes.allergies.push('fish');
      await expect(db.save('patient', edited)).rejects.toThrow(ErasedValueError);
      await expect(db.save('patient', copy)).rejects.toThrow(ErasedValueError);
      const fresh = await one(db, 'patient', id);
      expect(fresh).toMatchObject({ ...ERASED, city: 'Rome', nameMasked: null });
      await db.save('patient', Object.assign(fresh, { weight: ann.weight }));
      await db.update('patient', id, { email: 'new@example.com' });
      expect(await one(db, 'patient', id)).toMatchObject({
        name: null,
        weight: 61.5,
        email: 'new@example.com',
      });
    });

    test('a list of subjects takes one shred, and a held one keeps everything', async () => {
      const { client, take } = app.countingClient();
      const db = await open({ client });
      const people = [await admit(db), await admit(db), await admit(db)];
      const subjects = people.map(([id]) => `patient/${id}`);
      const [held, heldVisit] = people[1];
      const rows = async () => [await app.row('patient', held), await app.row('visit', heldVisit)];
      const before = await rows();
      await app.client.request('holds', { subject: subjects[1], reason: 'case 7' });
      await expect(db.eraseSubject(subjects[1])).rejects.toMatchObject({ code: 'subject_held' });
      take();
      expect([...(await db.eraseSubject([...subjects, 'patient/0']))]).toMatchObject([
        { shredded: 3 },
        { error: { code: 'subject_held' } },
        { shredded: 3 },
        { shredded: 0 },
      ]);
      expect(take().filter((route) => route.startsWith('shred'))).toEqual(['shred/batch']);
      expect(await rows()).toEqual(before);
      const masks = (await db.find('visit', {})).map(({ diagnosisMasked }) => diagnosisMasked);
      expect(masks).toEqual([null, 'm******', null]);
    });

    test("an export has one person's rows from every table, as JSON", async () => {
      const db = await open();
      const [id, visitId] = await admit(db);
      await admit(db);
      expect(await db.exportSubject(`patient/${id}`, { actor: 'officer' })).toEqual({
        patient: [
          {
            ...ann,
            id,
            email: `p${id}@example.com`,
            born: '1990-05-17T08:30:00.000Z',
            photo: 'AP8H',
          },
        ],
        visit: [{ id: visitId, patientId: id, room: 'A', diagnosis: 'measles' }],
        customer: [],
      });
      expect((await app.client.audit({ actor: 'officer' })).items).not.toEqual([]);
    });
  });

  describe('tenants', () => {
    test('two databases without scopes are warned of, and erase nothing', async () => {
      const [db, other] = [await open(), await open({ location: await app.otherLocation() })];
      await eventually(() =>
        expect(app.warnings.join()).toMatch(/share the default subject patient/),
      );
      const id = newId();
      for (const own of [db, other]) await own.create('patient', { id, name: 'Ann' });
      await expect(db.eraseSubject(`patient/${id}`)).rejects.toThrow(/Nothing was erased.*scope/);
      expect((await one(other, 'patient', id)).name).toBe('Ann');
    });

    test('scopes that are added later keep tenants apart, before and after a backfill', async () => {
      const location = await app.otherLocation();
      const [early, late] = [newId(), newId()];
      for (const [at, own] of [await open(), await open({ location })].entries()) {
        await own.createMany(
          'patient',
          [early, late].map((id) => ({ id, name: `Tenant ${at}` })),
        );
        await own.close();
      }
      const [acme, other] = [await open({ scope: 'acme' }), await open({ location, scope: 'b' })];
      const names = async (db) => (await db.find('patient', {})).map(({ name }) => name);
      await acme.eraseSubject(`patient/${early}`);
      expect(await names(acme)).toEqual([null, 'Tenant 0']);
      expect(await acme.verify('patient')).toMatchObject({ wrongSubject: 1, different: 1 });
      expect(await acme.backfill('patient')).toMatchObject({ written: 1, erased: 1 });
      expect(await app.client.shred({ subject: `acme/patient/${late}` })).toBe(1);
      expect(await names(acme)).toEqual([null, null]);
      expect(await names(other)).toEqual(['Tenant 1', 'Tenant 1']);
    });
  });

  describe('damaged values and outages', () => {
    test.each([
      ['cut short', 'substr(name_cipher_text, 1, 40)'],
      ['of another column', 'notes_cipher_text'],
      ['plaintext', "'Annabel'"],
    ])('a value that is %s is named, and can be replaced or removed', async (_kind, damage) => {
      const db = await open();
      const [first, second, sound] = [newId(), newId(), newId()];
      await db.createMany(
        'patient',
        [first, second, sound].map((id) => ({ id, name: 'Ann', notes: 1 })),
      );
      await app.sql(`UPDATE patient SET name_cipher_text = ${damage} WHERE id <> ${sound}`);
      const error = await db.find('patient', {}).catch((thrown) => thrown);
      expect(error).toBeInstanceOf(DamagedValueError);
      expect(error).toMatchObject({ id: { id: first }, property: 'name' });
      const { damaged } = await db.verify('patient');
      expect(damaged.map(({ id, property }) => [id.id, property])).toEqual([
        [first, 'name'],
        [second, 'name'],
      ]);
      const onDamaged = jest.fn();
      const rows = await (await open({ onDamaged })).find('patient', {});
      expect(rows.map(({ name }) => name)).toEqual([undefined, undefined, 'Ann']);
      expect(onDamaged).toHaveBeenCalledTimes(2);
      await db.update('patient', first, { name: 'Bea' });
      await db.remove('patient', second);
      expect((await db.find('patient', {})).map(({ name }) => name)).toEqual(['Bea', 'Ann']);
    });

    test('an erasure leaves no damaged value behind', async () => {
      const db = await open();
      const [id] = await admit(db);
      await app.sql(
        `UPDATE patient SET name_cipher_text = 'Annabel', born_cipher_text = substr(born_cipher_text, 1, 40)`,
      );
      await db.eraseSubject(`patient/${id}`);
      expect(await one(db, 'patient', id)).toMatchObject(ERASED);
      expect(await app.dump('patient')).not.toMatch(/Annabel/);
    });

    test('a row that raw SQL gave to another person does not open for them', async () => {
      const db = await open();
      const [[, visitId], [other]] = [await admit(db), await admit(db)];
      await app.sql(`UPDATE visit SET patient_id = ${other}`);
      await expect(one(db, 'visit', visitId)).rejects.toThrow(/diagnosis.*owner/);
    });

    (dialect === 'mysql' ? test : test.skip)('a value that does not fit is refused', async () => {
      const creating = (await open()).create('patient', {
        id: newId(),
        name: 'A',
        notes: 'x'.repeat(50_000),
      });
      await expect(creating).rejects.toThrow(/notes is too long/);
    });

    test('with the service hung, writes end by their deadline and store nothing', async () => {
      const proxy = await startProxy(Number(new URL(app.service.url).port));
      const url = `http://127.0.0.1:${proxy.port}`;
      const client = new FieldkeyClient({ ...app.service, url, timeoutMs: 600_000 });
      onCleanUp(() => client.close());
      const db = await open({ client, deadlineMs: 300 });
      proxy.hold();
      const create = () => db.create('patient', { id: newId(), name: 'Ann' });
      const errors = await Promise.all(times(12, () => create().catch((error) => error)));
      expect(errors.filter(({ code }) => code !== 'timeout' && code !== 'unavailable')).toEqual([]);
      await expect(create()).rejects.toThrow(/is down/);
      expect([await db.find('twin', {}), await app.count('patient')]).toEqual([[], 0]);
    });
  });

  describe('moving a live column', () => {
    const emails = async (db) => (await db.find('customer', {})).map(({ email }) => email);
    async function customers(...addresses) {
      const rows = addresses.map((email) => [newId(), email]);
      for (const row of rows) await app.sql('INSERT INTO customer (id, email) VALUES (?, ?)', row);
      return rows.map(([id]) => id);
    }

    test('old code, the backfill and the last release agree on every value', async () => {
      const [first, second, third] = await customers('a@a.test', 'b@a.test', 'c@a.test', null);
      const moving = await open({ release: 'moving' });
      await moving.update('customer', second, { email: 'stale@a.test' });
      await app.sql(`UPDATE customer SET email = 'B@a.test' WHERE id = ${second}`);
      await moving.create('customer', { id: newId(), email: 'e@a.test' });
      const all = ['a@a.test', 'B@a.test', 'c@a.test', null, 'e@a.test'];
      expect(await emails(moving)).toEqual(all);
      expect(ids(await moving.find('customer', { where: { email: 'a@a.test' } }))).toEqual([first]);
      expect(await moving.verify('customer')).toMatchObject({ rows: 5, missing: 2, different: 1 });
      expect(await moving.backfill('customer', { batchSize: 2 })).toMatchObject({ written: 3 });
      expect(await moving.verify('customer')).toMatchObject({ missing: 0, different: 0 });

      const last = await open();
      expect(await emails(last)).toEqual(all);
      expect(ids(await last.find('customer', { where: { email: 'b@A.test' } }))).toEqual([second]);
      await last.update('customer', first, { email: null });
      await last.update('customer', third, { email: 'newer@a.test' });
      const newer = [null, 'B@a.test', 'newer@a.test', null, 'e@a.test'];
      expect(await emails(moving)).toEqual(newer);
      await moving.backfill('customer');
      expect([await emails(moving), await emails(last)]).toEqual([newer, newer]);
      expect((await app.row('customer', third)).email).toBe('newer@a.test');
    });

    test('an erasure clears the old column in either release, and no backfill undoes it', async () => {
      const [first, second] = await customers('a@a.test', 'b@a.test', 'c@a.test');
      const moving = await open({ release: 'moving' });
      const loaded = await one(moving, 'customer', first);
      const copy = { id: first, email: loaded.email };
      await moving.eraseSubject(`customer/${first}`);
      await moving.save('customer', loaded);
      await expect(moving.save('customer', copy)).rejects.toThrow(ErasedValueError);
      expect(await moving.backfill('customer')).toMatchObject({ written: 2, erased: 1 });
      await (await open()).eraseSubject(`customer/${second}`);
      await moving.backfill('customer');
      expect(await emails(moving)).toEqual([null, null, 'c@a.test']);
      expect(await app.dump('customer')).not.toMatch(/[ab]@a/);
    });

    test('a hold keeps a value that only the old column has', async () => {
      const [id] = await customers('a@a.test');
      await app.client.request('holds', { subject: `customer/${id}`, reason: 'case 8' });
      const moving = await open({ release: 'moving' });
      await expect(moving.eraseSubject(`customer/${id}`)).rejects.toMatchObject({
        code: 'subject_held',
      });
      expect((await app.row('customer', id)).email).toBe('a@a.test');
    });

    test('a backfill does not overwrite a write that comes in between', async () => {
      const [id] = await customers('a@a.test');
      const client = app.clientThat('seal', () =>
        app.sql(`UPDATE customer SET email = 'b@a.test' WHERE id = ${id}`),
      );
      await (await open({ release: 'moving', client })).backfill('customer');
      expect(await emails(await open())).toEqual(['b@a.test']);
    });
  });

  testAgainstTwin(app, driver);
}

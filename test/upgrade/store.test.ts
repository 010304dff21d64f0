import { join } from 'node:path';
import { DataSource } from 'typeorm';
import { sqliteDriver } from '../../src/common/database/sqlite-driver';
import { FieldkeyClient } from '../../src/sdk/client';
import { encryptFields } from '../../src/sdk/typeorm';
import { outcome } from '../support/http';
import { onCleanUp, times } from '../support/resources';
import { Customer, Patient, PaymentCard } from './entities';
import {
  expectDestroyed,
  expectToOpen,
  expectToReveal,
  frozenJson,
  loadDump,
  logIn,
  releasedStore,
  RELEASES,
  storesOf,
} from './released';

/** A refusal's wording may improve, and a key's age grows. */
const lasting = (answer) =>
  JSON.parse(JSON.stringify(answer), (key, value) =>
    ['detail', 'ageDays'].includes(key) ? typeof value : value,
  );

describe.each(storesOf(RELEASES))('a store that %s wrote on %s', (release, database) => {
  const frozen = frozenJson(release, database);
  // Not every release had every feature.
  const testIf = (data, ...args) => data && test(...args);
  let store, server, api;

  beforeAll(async () => {
    store = await releasedStore(release, database);
    server = await store.serve();
    api = server.as(frozen.tokens.app);
  });

  test.each(Object.keys(frozen.reports))('gives the same report to "%s"', async (command) => {
    expect(lasting(await store.json(command))).toEqual(lasting(frozen.reports[command]));
  });

  test('gives each client the same answers and refusals', async () => {
    for (const { status, answer, ...request } of frozen.exchanges) {
      const { as, method, path, body } = request;
      const headers = { 'x-request-id': 'frozen' };
      const now = await server.as(frozen.tokens[as]).call(method, path, body, headers);
      expect([request, now.status, lasting(now.body)]).toEqual([request, status, lasting(answer)]);
    }
  });

  test('still limits the client that had a rate limit', async () => {
    const limited = server.as(frozen.tokens.limited);
    const answers = await Promise.all(times(30, () => limited.get('/whoami')));
    expect(answers.map(outcome)).toContain('429 rate_limited');
  });

  test('opens every value, and none that was destroyed', async () => {
    await expectToOpen(api, frozen.values);
    await expectDestroyed(api, [...frozen.destroyed, ...frozen.destroyedAfterBackup]);
  });

  async function expectTransitValues() {
    for (const { name, request, plaintext, isDestroyed } of frozen.transit ?? []) {
      const { status, body } = await api.post(`/v1/transit/decrypt/${name}`, request);
      expect([name, status, body.data?.plaintext]).toEqual([
        name,
        isDestroyed ? 400 : 200,
        plaintext,
      ]);
    }
  }

  testIf(frozen.transit, 'opens transit values, imported ones too', expectTransitValues);

  testIf(frozen.records, "gives the same subjects' records", async () => {
    for (const { as, subject, answer } of frozen.records) {
      const { reads, ...rest } = answer;
      const now = await server.as(frozen.tokens[as]).ok('POST', '/subjects/record', { subject });
      expect(now).toMatchObject(rest);
      // The tests before this one have added reads of their own.
      expect(now.reads).toEqual(expect.arrayContaining(reads));
    }
  });

  test('lets every user in, also once a login has rehashed their password', async () => {
    for (const { username, password } of frozen.users) {
      const wrong = await server.as().post('/auth/login', { username, password: `x${password}` });
      expect([username, outcome(wrong)]).toEqual([username, '401 unauthenticated']);
      await logIn(server, { username, password });
    }
    await expectToReveal(server, frozen.users);
  });

  test('keeps the admin, the access log, and records closed by a query password', async () => {
    const admin = await logIn(server, frozen.admin);
    const { items } = await admin.ok('GET', `/users/${frozen.accessLog.userId}/access-log`);
    expect(items.filter(({ time }) => time <= frozen.frozenAt)).toEqual(frozen.accessLog.items);
    const { id } = frozen.users.find(({ queryPassword }) => queryPassword);
    const reveal = await admin.post(`/users/${id}/reveal`, { reason: 'a test' });
    expect(outcome(reveal)).toBe('403 query_password_required');
  });

  describe('with the tables of its @Encrypted', () => {
    let source, client, fields;
    const customers = () => source.manager.find(Customer, { order: { visits: 'ASC' } });
    const cards = () => source.manager.find(PaymentCard, { order: { position: 'ASC' } });

    async function shop() {
      const file = join(store.folder, 'shop.db');
      if (database === 'sqlite')
        return { type: 'better-sqlite3', driver: sqliteDriver(), database: file };
      await store.sql('users', `CREATE DATABASE ${store.name}_shop CHARACTER SET utf8mb4`);
      loadDump(store, 'shop.sql', `${store.name}_shop`);
      return { type: 'mariadb', url: store.url('shop') };
    }

    beforeAll(async () => {
      const entities = [Customer, PaymentCard, ...(frozen.patients ? [Patient] : [])];
      source = new DataSource({ ...(await shop()), entities });
      client = new FieldkeyClient({ url: server.url, token: frozen.tokens.app });
      fields = encryptFields(await source.initialize(), client);
      onCleanUp(() => Promise.all([source.destroy(), client.close()]));
    });

    test('needs no migration', async () => {
      const { upQueries } = await source.driver.createSchemaBuilder().log();
      expect(upQueries.map(({ query }) => query)).toEqual([]);
    });

    test('loads the same rows, and finds one by its blind index', async () => {
      expect([await customers(), await cards()]).toEqual([frozen.customers, frozen.cards]);
      const [first] = frozen.customers;
      const emailIndex = await fields.index(Customer, 'email', first.email);
      expect(await source.manager.findBy(Customer, { emailIndex })).toEqual([first]);
    });

    test('files a changed value under the same subject as the old ones', async () => {
      const [[customer], [card]] = [await customers(), await cards()];
      await source.manager.save(Object.assign(customer, { name: 'Changed' }));
      await source.manager.save(Object.assign(card, { cardNumber: '4000000000000002' }));
      expect((await customers())[0]).toMatchObject({ name: 'Changed', email: customer.email });
      await client.shred({ subject: `customer/${customer.id}` });
      await client.shred({ subject: `owner/${card.owner}` });
      expect((await customers())[0]).toMatchObject({ name: null, email: null });
      expect(await cards()).toMatchObject([{ cardNumber: null }, { cardNumber: null }]);
    });

    const patients = (where) => source.manager.find(Patient, { where, order: { id: 'ASC' } });
    const idsWhere = async (conditions) =>
      (await patients(await fields.where(Patient, conditions))).map(({ id }) => id);

    testIf(frozen.patients, 'loads every type, and finds rows by every index', async () => {
      expect(JSON.parse(JSON.stringify(await patients()))).toEqual(frozen.patients);
      const [{ weight, bornAt, phone }] = frozen.patients;
      expect(await idsWhere({ email: 'CHANGED@example.org' })).toEqual([2]);
      expect(await idsWhere({ emailDomain: 'example.org' })).toEqual([1, 2]);
      for (const condition of [{ weight }, { bornAt: new Date(bornAt) }, { phone }])
        expect(await idsWhere(condition)).toEqual([1]);
      expect(await fields.verify(Patient)).toMatchObject({ rows: 3, missing: 0, different: 0 });
    });

    testIf(frozen.patients, 'erases a row by its default and its custom subjects', async () => {
      const erased = { email: null, emailIndex: null, phone: null, history: null };
      await fields.erase(Patient, 3);
      expect(await patients()).toMatchObject([{ history: 'history 1' }, {}, erased]);
      await fields.erase(Patient, 1);
      const [first, second] = await patients();
      expect(first).toMatchObject({ ...erased, home: { street: null, streetMasked: '' } });
      // Both rows name the same family as the subject of their history.
      expect(second).toMatchObject({ email: 'Changed@example.org', history: null });
      // What `erase` cleared is gone in any case, so the keys are checked apart from the rows.
      const ids = [0, 2].flatMap((at) => {
        const { emailCipherId, phoneCipherId, historyCipherId, home } = frozen.patients[at];
        return [emailCipherId, phoneCipherId, historyCipherId, home.streetCipherId];
      });
      expect(await api.ok('POST', '/shred', { cipherIds: ids })).toEqual({ shredded: 0 });
    });
  });

  test('rotates its keys, and then shreds by a subject of before', async () => {
    expect(await store.json('keys rotate')).toMatchObject({ destroyedVersions: [2], damaged: [] });
    if (database === 'sqlite') await store.json('root rotate');
    await expectToOpen(api, frozen.values);
    await expectTransitValues();
    const owned = frozen.values.filter(({ subject }) => subject === 'customer/7');
    expect(await api.ok('POST', '/shred', { subject: 'customer/7' })).toEqual({ shredded: 2 });
    await expectDestroyed(api, owned);
  });
});

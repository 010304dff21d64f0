import { DataSource } from 'typeorm';
import { FieldkeyClient } from '../../../src/sdk/client';
import { onCleanUp } from '../../support/resources';
import { dialect, newDatabase, useApplication, withDriver } from '../typeorm/application';
import { tablesFor } from './schema';

export const ann = {
  city: 'Oslo',
  name: 'Annabel 朱',
  email: 'Ann@example.com',
  weight: 61.5,
  smoker: false,
  born: new Date('1990-05-17T08:30:00.000Z'),
  notes: { allergies: ['nuts'], seen: null },
  photo: Buffer.from([0, 255, 7]),
};

let lastId = 1000;
/** No two tests share a subject. */
export const newId = () => ++lastId;

/** A row of any ORM as a plain object, with only these properties. */
export const pick = (row, like) =>
  Object.fromEntries(
    Object.keys(like).map((name) => {
      const value = row[name];
      return [name, ArrayBuffer.isView(value) ? Buffer.from(value) : value];
    }),
  );

/** A service and the tables of schema.ts, which are emptied before each test. */
export function useClinic() {
  const app = useApplication();
  const opened = [];
  beforeAll(async () => {
    for (const sql of tablesFor(dialect)) await app.sql(sql);
  });
  afterEach(async () => {
    for (const db of opened.splice(0)) await db.close();
    for (const table of ['visit', 'patient', 'customer', 'twin_visit', 'twin'])
      await app.sql(`DELETE FROM ${table}`);
  });
  return Object.assign(app, {
    async through(driver, { client = app.client, location = app.location, release, ...more } = {}) {
      // The default deadline is too short for a heavily loaded machine.
      const options = { deadlineMs: 60_000, ...more };
      const db = await driver.open({ dialect, location, client, options, release });
      opened.push(db);
      return db;
    },

    /** Another database with the same tables. */
    async otherLocation() {
      const location = await newDatabase();
      const source = await new DataSource(withDriver(location)).initialize();
      for (const sql of tablesFor(dialect)) await source.query(sql);
      await source.destroy();
      return location;
    },

    /** A client, and the routes that it has called since `take()` was last called. */
    countingClient() {
      const client = new FieldkeyClient(app.service);
      onCleanUp(() => client.close());
      const request = jest.spyOn(client, 'request');
      const take = () => {
        const routes = request.mock.calls.map(([route]) => route).sort();
        request.mockClear();
        return routes;
      };
      return { client, take };
    },
  });
}

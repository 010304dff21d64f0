/**
 * The tables that every adapter's driver maps, and what a driver offers.
 *
 * A property is its column's name in camel case, and a sealed one drops `_cipher_text`.
 *
 * | Table     | Sealed fields                                                                     |
 * | --------- | --------------------------------------------------------------------------------- |
 * | patient   | name: mask maskName. email: category contact, unique blind index in lower case.   |
 * |           | weight (number), smoker (boolean): category health. born (date), notes (json),    |
 * |           | photo (bytes)                                                                     |
 * | visit     | diagnosis: category health, mask maskName, subject patient/<patientId>            |
 * | customer  | email: unique blind index in lower case. The release `moving` has from: 'email'   |
 * |           | and emailMoved, and maps no other table. The default release maps neither column  |
 * | twin, twinVisit (`twin_visit`) | None: they are plain twins of patient and visit              |
 *
 * A driver is `{ name, numbersRows(dialect), open({ dialect, location, client, options, release }) }`.
 * `numbersRows` says whether a patient may be created without an id. `location` has the options of
 * a TypeORM data source, and `options` those of the adapter. `open` gives these, each written as the
 * ORM's users would write it:
 *
 * - `create(table, data)` gives the row. `createMany(table, rows)` is one statement.
 * - `update(table, id, data)` does nothing without such a row. `upsert(table, data)` goes by `data.id`.
 * - `save(table, object)` updates the row `object.id`, and hands the ORM that very object.
 * - `remove(table, id)`.
 * - `find(table, { where, select, withVisits })` gives rows in the order of their ids. In `where`, a
 *   list means `in`. `select` lists properties. `withVisits` includes `visits`, of a twin too.
 * - `createWithVisits(patient, visits)` is a nested write, where the ORM has them.
 * - `transaction(work)` calls `work` with all of these. A driver that cannot leaves it out.
 * - `refused` holds calls that must be refused: `order`, `range` and `aggregate` on patient.weight,
 *   `unindexed` (a search by patient.name), `bulkField` (patient.name of all rows), `bulkSubject`
 *   (visit.patientId of all rows).
 * - `eraseSubject`, `exportSubject`, `backfill(table, options)`, `verify(table, options)`, `close()`.
 */
export function tablesFor(dialect) {
  const id = {
    postgres: 'id serial PRIMARY KEY',
    mysql: 'id int AUTO_INCREMENT PRIMARY KEY',
    sqlite: 'id integer PRIMARY KEY AUTOINCREMENT',
  }[dialect];
  const sealed = (...names) => names.map((name) => `${name}_cipher_text text`).join(', ');
  const belongsTo = (table) => `FOREIGN KEY (patient_id) REFERENCES ${table} (id)`;
  return [
    `patient (${id}, city varchar(64), ${sealed('name')} NOT NULL, name_masked text, email_index varchar(64) UNIQUE,
      ${sealed('email', 'weight', 'smoker', 'born', 'notes', 'photo')})`,
    `visit (${id}, patient_id int NOT NULL, room varchar(64), ${sealed('diagnosis')}, diagnosis_masked text, ${belongsTo('patient')})`,
    `customer (${id}, email varchar(200), ${sealed('email')}, email_moved varchar(64), email_index varchar(64) UNIQUE)`,
    `twin (${id}, city varchar(64), name varchar(200) NOT NULL, email varchar(200) UNIQUE, weight double precision)`,
    `twin_visit (${id}, patient_id int NOT NULL, room varchar(64), diagnosis varchar(200), ${belongsTo('twin')})`,
  ].map((table) => `CREATE TABLE ${table}`);
}

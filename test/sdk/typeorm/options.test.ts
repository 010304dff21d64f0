import { Encrypted } from '../../../src/sdk/typeorm';

test.each([
  [{ subjcet: () => 'a' }, 'subjcet'],
  [{ blindIndex: { uniqe: true } }, 'blindIndex.uniqe'],
  [{ indexes: { last4: { part: String, normalise: String } } }, 'indexes.last4.normalise'],
  [{ subject: { prefix: 'a', colum: 'b' } }, 'subject.colum'],
  [{ aad: { tabel: 'customers' } }, 'aad.tabel'],
])('a misspelt option is refused: %j', (options, name) => {
  class Customer {}
  expect(() => Encrypted(options)(Customer.prototype, 'email')).toThrow(`has no option ${name}`);
});

test.each([
  [{ subject: 'patient' }, /subject must be/],
  [{ subject: null }, /subject must be/],
  [{ subject: { prefix: 'patient' } }, /subject must be/],
  [{ subject: { prefix: 'patient/', column: 'id' } }, /must not end with a slash/],
  [{ category: 'health' }, /category needs sealed: true/],
  [{ sealed: 'yes' }, /sealed must be/],
  [{ maxBytes: 0 }, /maxBytes must be/],
  [{ maxBytes: '100' }, /maxBytes must be/],
  [{ maxBytes: 2 ** 20 + 1 }, /maxBytes must be/],
])('an option that cannot work is refused: %j', (options, message) => {
  class Customer {}
  expect(() => Encrypted(options)(Customer.prototype, 'email')).toThrow(message);
});

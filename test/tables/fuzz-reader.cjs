// Reads each file that it is sent. It runs as a thread, so that a test can limit its heap.
const { parentPort } = require('node:worker_threads');
const { KEY_COLUMNS, readKeyLine } = require('../../dist/src/cipher/maintenance/key-import-row');
const { OperatorError, Problem } = require('../../dist/src/common/base/errors');
const { NO_PROGRESS } = require('../../dist/src/tables/source');
const { Table } = require('../../dist/src/tables/table-reader');
const { suspectedHashIn } = require('../../dist/src/users/transfer/password-cells');
const { USER_COLUMNS } = require('../../dist/src/users/transfer/user-columns');
const { readUserRow } = require('../../dist/src/users/transfer/user-row');

function check({ line, cells, fault }, hasKeys) {
  if (!Number.isSafeInteger(line) || line < 1 || !(cells || fault)) throw new Error('a bad row');
  if (fault) return;
  try {
    if (hasKeys) return void readKeyLine(cells, line, 'fuzz');
    suspectedHashIn(cells);
    readUserRow(cells, line, { bcryptCost: 4, idcardRules: 'any' });
  } catch (error) {
    if (!(error instanceof Problem)) throw error;
  }
}

parentPort.on('message', async ({ path, hasKeys }) => {
  try {
    const table = await Table.open(path, hasKeys ? KEY_COLUMNS : USER_COLUMNS);
    for await (const row of table.rows(NO_PROGRESS)) check(row, hasKeys);
    parentPort.postMessage('read');
  } catch (error) {
    parentPort.postMessage(error instanceof OperatorError ? 'refused' : error.stack);
  }
});

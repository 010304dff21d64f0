const { Mariadb } = require('./mariadb');
const { cleanUp } = require('./resources');

module.exports = async () => {
  globalThis.stopSharedMariadb = cleanUp;
  process.env.TEST_MARIADB_PORT = (await Mariadb.create()).port;
};

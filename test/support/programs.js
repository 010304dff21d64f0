const { existsSync } = require('node:fs');
const { delimiter, join } = require('node:path');

/** Servers live in sbin, which is often not on a user's PATH. */
function findProgram(name) {
  const folders = [...process.env.PATH.split(delimiter), '/usr/sbin', '/usr/local/sbin'];
  return folders.map((folder) => join(folder, name)).find(existsSync);
}

module.exports = { findProgram };

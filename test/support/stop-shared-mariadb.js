module.exports = () => globalThis.stopSharedMariadb();

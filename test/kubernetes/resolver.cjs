// Loaded into each pod's process, in place of the cluster's DNS.
const dns = require('node:dns');
const { readFileSync } = require('node:fs');
const { isIP } = require('node:net');

const { lookup } = dns;

dns.lookup = (host, ...rest) => {
  const address = isIP(host)
    ? host
    : JSON.parse(readFileSync(process.env.TEST_HOSTS, 'utf8'))[host];
  if (address) return lookup(address, ...rest);
  process.nextTick(rest.at(-1), Object.assign(new Error(host), { code: 'ENOTFOUND' }));
};

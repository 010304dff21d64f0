import { parseDatabaseUrl } from '../../../src/common/database/dialects';

const tlsOf = (options) => parseDatabaseUrl(`mysql://app@host/keys?${options}`, 'SETTING').tls;

test.each([
  ['ssl-mode=VERIFY_CA&ssl-ca=ca.pem', { caFile: 'ca.pem', acceptsAnyName: true }],
  ['ssl-mode=verify_ca&ssl-ca=ca.pem', { caFile: 'ca.pem', acceptsAnyName: true }],
  ['ssl-mode=VERIFY_IDENTITY', {}],
])('%s turns on TLS', (options, tls) => expect(tlsOf(options)).toEqual(tls));

test.each([
  ['ssl-mode=VERIFY_CA', 'needs ssl-ca'],
  ['ssl-mode=VERIFY_CA&ssl-ca=', 'needs ssl-ca'],
  ['ssl-mode=REQUIRED', 'VERIFY_IDENTITY or VERIFY_CA'],
  ['ssl-mode=DISABLED&ssl-ca=ca.pem', 'VERIFY_IDENTITY or VERIFY_CA'],
  ['ssl-mode=VERIFY_CA&ssl-ca=ca.pem&ssl-mode=VERIFY_IDENTITY', 'VERIFY_IDENTITY or VERIFY_CA'],
])('%s is refused', (options, cure) => expect(() => tlsOf(options)).toThrow(cure));

// V8 would spend a sixth of the tests' time on optimising functions that then hardly run again.
// This makes it wait about twenty times as long. The flag has another name from Node 22 on.
require('node:v8').setFlagsFromString(
  process.version.startsWith('v20.')
    ? '--interrupt-budget=1500000'
    : '--invocation-count-for-turbofan=60000',
);

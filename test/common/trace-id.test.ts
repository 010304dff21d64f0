import { traceIdOf } from '../../src/common/observability/trace-id';

const [TRACE, PARENT] = ['5e0c63257de34c92adf9efcd03927272', '1a2b3c4d5e6f7081'];

test.each([
  `00-${TRACE}-${PARENT}-01`,
  `00-${TRACE}-${PARENT}-00`,
  `01-${TRACE}-${PARENT}-01-more`,
])('%s names its trace', (header) => expect(traceIdOf(header)).toBe(TRACE));

test.each([
  undefined,
  `ff-${TRACE}-${PARENT}-01`,
  `00-${TRACE}-${PARENT}-01-more`,
  `01-${TRACE}-${PARENT}-01more`,
  `00-${TRACE}-${PARENT}`,
  `00-${TRACE.toUpperCase()}-${PARENT}-01`,
  `00-${'0'.repeat(32)}-${PARENT}-01`,
  `00-${TRACE}-${'0'.repeat(16)}-01`,
  `00-${TRACE}-${PARENT}-01, 00-${TRACE}-${PARENT}-01`,
])('%s is ignored', (header) => expect(traceIdOf(header)).toBeUndefined());

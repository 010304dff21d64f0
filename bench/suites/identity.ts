import { apply, oneWorkload, startIssuer } from '../../test/support/issuer';
import { alternate, ratioOf } from '../load';
import { ratesTable, table } from '../report';
import { casesOf, fieldkey } from '../subjects';

const TARGET = 0.9;

/** What Kubernetes puts in a pod's token, which gives it its usual length. */
function claimsOfPod() {
  const named = (name) => ({ name, uid: crypto.randomUUID() });
  const [node, pod, serviceaccount] = ['worker-1', 'api-7d9f8b6c5d-x2x4z', 'api'].map(named);
  const now = Math.floor(Date.now() / 1000);
  const cluster = { namespace: 'shop', node, pod, serviceaccount };
  return { iat: now, nbf: now, jti: crypto.randomUUID(), 'kubernetes.io': cluster };
}

/** One server, called in turns with a static token and with a JWT. */
export default async function identity(mariadb, options) {
  const keys = Number(options.rows?.[0] ?? 20_000);
  const own = await fieldkey('static token', { dialect: 'mysql', port: mariadb.port }, keys);
  const issuer = await startIssuer({ alg: 'RS256' });
  await apply(own.store, oneWorkload(issuer, { client: { namespace: 'bench' } }));
  const headers = { Authorization: `Bearer ${await issuer.sign(claimsOfPod())}` };
  const { encrypt, decrypt } = own.loads;
  const cases = casesOf([
    {
      name: 'JWT',
      loads: { encrypt: { ...encrypt, headers }, decrypt: { ...decrypt, headers } },
    },
    { name: own.name, loads: { encrypt, decrypt } },
  ]).filter(({ connections }) => connections > 1);
  // One kind of work at a time, so that neither token always follows a change of work.
  const results = [];
  for (const work of new Set(cases.map(({ work }) => work)))
    results.push(
      ...(await alternate(
        cases.filter((each) => each.work === work),
        options,
      )),
    );

  ratesTable('Values a second', results);
  table(
    `A JWT's rate as a multiple of a static token's (target: ${TARGET}×)`,
    ['Work', 'Measured', 'Result'],
    [...new Set(cases.map(({ work }) => work))].map((work) => {
      const { ratio, text } = ratioOf(...results.filter((result) => result.work === work));
      return [work, text, ratio >= TARGET ? 'met' : 'missed'];
    }),
  );
}

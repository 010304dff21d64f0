// An application that knows nothing of tracing.
const { FieldkeyClient } = require('fieldkey/client');

async function main({ url, token, data, subject, aad }) {
  const client = new FieldkeyClient({ url, token });
  const encrypted = await client.encrypt({ data, subject, aad });
  await client.decrypt({ ...encrypted, aad });
  await client.decrypt({ ...encrypted, aad: `${aad}!` }).catch(() => {});
  const [sealed] = await client.seal([{ data, subject, aad }]);
  await client.open([{ sealed, aad }]);
  await client.audit({ subject });
  client.close();
}

main(JSON.parse(process.env.JOB));

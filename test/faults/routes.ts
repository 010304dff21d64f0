// The protocols in one shape: the request for some values, and what its answer says of each.

const base64 = (text) => Buffer.from(text).toString('base64');

export const native = (token) => ({
  token,
  subjectOf: (data) => data,
  encrypt: (values) => nativeCall('/encrypt', values, (data) => ({ data, subject: data })),
  decrypt: (values) => nativeCall('/decrypt', values, (_, sealed) => sealed),
  resultsOf: (body) => body.results ?? [body],
  sealedOf: (result) => result,
  plaintextOf: (result) => result.data,
  codeOf: (result) => (result.error ?? result).code,
});

function nativeCall(path, values, fieldsOf) {
  const items = values.map(({ data, sealed }) => ({ ...fieldsOf(data, sealed), aad: data }));
  return items.length > 1 ? [`${path}/batch`, { items }] : [path, items[0]];
}

/** Each value has a subject of its own, and so a key of its own. */
export const sealing = (token) => ({
  ...native(token),
  operation: 'open',
  category: 'contact',
  encrypt: (values) => [
    '/seal',
    { items: values.map(({ data }) => ({ data, subject: data, category: 'contact', aad: data })) },
  ],
  decrypt: (values) => [
    '/open',
    { items: values.map(({ data, sealed }) => ({ ...sealed, aad: data })) },
  ],
});

export const transit = (token) => ({
  token,
  subjectOf: (data) => `ledger/${base64(data)}`,
  encrypt: (values) => transitCall('encrypt', values, (data) => ({ plaintext: base64(data) })),
  decrypt: (values) => transitCall('decrypt', values, (_, sealed) => sealed),
  resultsOf: (body) => body.data?.batch_results ?? [body.data ?? body],
  sealedOf: ({ ciphertext }) => ({ ciphertext }),
  plaintextOf: ({ plaintext }) => plaintext && Buffer.from(plaintext, 'base64').toString(),
  codeOf: (result) => (result.error ?? result.errors?.[0])?.split(':')[0],
});

function transitCall(action, values, fieldsOf) {
  const items = values.map(({ data, sealed }) => ({
    ...fieldsOf(data, sealed),
    context: base64(data),
  }));
  return [`/v1/transit/${action}/ledger`, items.length > 1 ? { batch_input: items } : items[0]];
}

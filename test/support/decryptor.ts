// Written from docs/format.md with node:crypto alone, so that it checks that page and the product.
import { createDecipheriv, createHmac } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { idBytes } from './store';

const hmac = (key, label, bytes) => createHmac('sha256', key).update(label).update(bytes).digest();

export function gcm(key, iv, sealed, aad) {
  const decipher = createDecipheriv('aes-256-gcm', key, iv, { authTagLength: 16 });
  decipher.setAAD(aad).setAuthTag(sealed.subarray(-16));
  return Buffer.concat([decipher.update(sealed.subarray(0, -16)), decipher.final()]);
}

function unwrap(parent, { id, wrapped_key: wrapped }, context) {
  const key = hmac(parent, 'fieldkey/wrap-key/v1', id);
  return gcm(key, wrapped.subarray(1, 13), wrapped.subarray(13), context);
}

export function openKeyringRow(rootKey, row) {
  const context = [Buffer.of(1), row.id, Buffer.from(`${row.purpose}:${row.version}`)];
  return unwrap(rootKey, row, Buffer.concat(context));
}

export function openRecordRow(wrappingKey, row) {
  const expiry = Buffer.alloc(8);
  expiry.writeBigInt64BE(BigInt(row.expires_at ?? 0));
  const context = [Buffer.of(1, row.scheme), row.id, expiry, Buffer.from(row.namespace)];
  const material = unwrap(wrappingKey, row, Buffer.concat(context));
  return { scheme: row.scheme, secret: material.subarray(0, 32), iv: material.subarray(32) };
}

export function dataKey({ scheme, secret }, aad) {
  return scheme === 2 ? secret : hmac(secret, 'fieldkey/data-key/v1', Buffer.from(aad));
}

export function openValue(recordKey, cipherText, aad = '') {
  const sealed = Buffer.from(cipherText, 'base64');
  return gcm(dataKey(recordKey, aad), recordKey.iv, sealed, Buffer.from(aad));
}

/** What someone learns who has taken the key database and the root key. */
export async function stealRecordKey(store, cipherId) {
  const rootText = store.env.FIELDKEY_ROOT_KEY ?? readFileSync(store.path('root.key'), 'utf8');
  const byId = async (table, id) =>
    (await store.sql('keys', `SELECT * FROM ${table} WHERE id = ?`, [id]))[0];
  const row = await byId('record_keys', idBytes(cipherId));
  const wrapping = await byId('keyring_keys', row.wrapping_key_id);
  return openRecordRow(openKeyringRow(Buffer.from(rootText, 'base64'), wrapping), row);
}

/** The entries of a row of `audit_blocks`, each with its whole MAC in hex. */
export function readBlock(auditKey, previousMac, block) {
  const wordings = JSON.parse(block.texts);
  const entries = [];
  let [at, mac] = [0, previousMac];
  const hex = (length) => block.entries.toString('hex', at, (at += length));
  while (at < block.entries.length) {
    const [client, actor, reason, operation, target, outcome, requestId] =
      wordings[block.entries[at++]];
    const flags = block.entries[at++];
    const [check, cipherId, subjectHash] = [
      hex(4),
      flags & 1 ? hex(16) : null,
      flags & 2 ? hex(16) : null,
    ];
    const place = [
      block.chain_id.toString('hex'),
      block.seq + entries.length,
      block.occurred_at,
      block.namespace,
    ];
    const fields = [
      client,
      actor,
      reason,
      operation,
      cipherId,
      subjectHash,
      target,
      outcome,
      requestId,
    ];
    mac = hmac(auditKey, JSON.stringify(['audit-entry', mac, ...place, ...fields]), '').toString(
      'hex',
    );
    if (!mac.startsWith(check)) throw new Error(`Entry ${place[1]} does not match its MAC`);
    entries.push({ operation, reason, subjectHash, mac });
  }
  return entries;
}

/** A sealed value, under the 32 bytes of its subject key. */
export function openSealed(subjectKey, sealed, aad = '') {
  const bytes = Buffer.from(sealed.slice('fk1.'.length), 'base64url');
  const info = Buffer.concat([bytes.subarray(0, 28), Buffer.from(aad), Buffer.of(1)]);
  const valueKey = hmac(subjectKey, 'fieldkey/sealed/v1', info);
  return gcm(valueKey, bytes.subarray(28, 40), bytes.subarray(40), Buffer.from(aad));
}

export function keyIdIn(sealed) {
  const hex = Buffer.from(sealed.slice('fk1.'.length), 'base64url').toString('hex', 0, 16);
  return hex.replace(/(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
}

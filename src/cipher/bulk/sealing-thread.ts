import type { KeyObject } from 'node:crypto';
import { parentPort } from 'node:worker_threads';
import { sealAll, type Unsealed } from '../../crypto/sealing';
import { pack, type PackedRows, unpack } from './packed-rows';

export type SealRequest = [wrappingKey: KeyObject, values: PackedRows];

parentPort?.on('message', (request: SealRequest | 'close') => {
  if (request === 'close') return parentPort?.close();
  const [wrappingKey, values] = request;
  const sealed = pack(sealAll(wrappingKey, unpack<Unsealed>(values)));
  parentPort?.postMessage(sealed, [sealed.bytes]);
});

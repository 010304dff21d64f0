import type { KeyObject } from 'node:crypto';
import { parentPort } from 'node:worker_threads';
import { sealAll, type Unsealed } from '../../crypto/sealing';
import { pack, type Parcel, unpack } from './parcel';

export type Order = [wrappingKey: KeyObject, values: Parcel];

parentPort?.on('message', (order: Order | 'close') => {
  if (order === 'close') return parentPort?.close();
  const [wrappingKey, values] = order;
  const sealed = pack(sealAll(wrappingKey, unpack<Unsealed>(values)));
  parentPort?.postMessage(sealed, [sealed.bytes]);
});

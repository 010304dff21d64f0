import { Injectable, type OnApplicationShutdown } from '@nestjs/common';
import { WorkerChannel } from '../../common/scheduling/worker-channel';
import { sealAll, type Sealed, type Sealer } from '../../crypto/sealing';
import { pack, type PackedRows, unpack } from './packed-rows';
import type { SealRequest } from './sealing-thread';

const WORTH_A_THREAD = 100;

/** Encrypts large batches on a worker thread, so that an import uses a second core. */
@Injectable()
export class BulkSealer implements OnApplicationShutdown {
  private readonly thread = new WorkerChannel<SealRequest, PackedRows>({
    script: 'cipher/bulk/sealing-thread',
    youngHeapMib: 8,
    failure: (code = 'it was stopped') => new Error(`The sealing thread ended: ${code}`),
  });

  readonly seal: Sealer = async (wrappingKey, values) => {
    if (values.length < WORTH_A_THREAD) return sealAll(wrappingKey, values);
    const packed = pack(values);
    return unpack<Sealed>(await this.thread.request([wrappingKey, packed], [packed.bytes]));
  };

  onApplicationShutdown(): Promise<void> {
    return this.thread.close();
  }
}

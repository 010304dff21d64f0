import { Injectable, type OnApplicationShutdown } from '@nestjs/common';
import { ThreadLine } from '../../common/scheduling/thread-line';
import { sealAll, type Sealed, type Sealer } from '../../crypto/sealing';
import { pack, type Parcel, unpack } from './parcel';
import type { Order } from './sealing-thread';

const WORTH_A_THREAD = 100;

/** Gives an import a second core. The thread starts at the first large batch. */
@Injectable()
export class BulkSealer implements OnApplicationShutdown {
  private readonly thread = new ThreadLine<Order, Parcel>({
    script: 'cipher/bulk/sealing-thread',
    youngHeapMib: 8,
    failure: (code = 'it was stopped') => new Error(`The sealing thread ended: ${code}`),
  });

  readonly seal: Sealer = async (wrappingKey, values) => {
    if (values.length < WORTH_A_THREAD) return sealAll(wrappingKey, values);
    const parcel = pack(values);
    return unpack<Sealed>(await this.thread.ask([wrappingKey, parcel], [parcel.bytes]));
  };

  onApplicationShutdown(): Promise<void> {
    return this.thread.close();
  }
}

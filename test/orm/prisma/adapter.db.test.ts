import { testAdapter } from '../../sdk/adapters/suite';
import { prismaDriver } from './driver';

testAdapter(prismaDriver);

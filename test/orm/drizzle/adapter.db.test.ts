import { testAdapter } from '../../sdk/adapters/suite';
import { drizzleDriver } from './driver';

testAdapter(drizzleDriver);

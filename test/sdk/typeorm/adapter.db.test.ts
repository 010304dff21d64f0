import { testAdapter } from '../adapters/suite';
import { typeormDriver } from '../adapters/typeorm-driver';

testAdapter(typeormDriver);

import { beginTest, cleanUp, endTest } from './resources';

beforeEach(beginTest);
afterEach(endTest);
afterAll(cleanUp);

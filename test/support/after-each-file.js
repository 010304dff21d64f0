const { cleanUp } = require('./resources');

afterAll(cleanUp);

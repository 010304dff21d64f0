// Preloaded into a server. It prints the version of the Fastify that takes the first request.
require('node:diagnostics_channel').subscribe('fastify.initialization', ({ fastify }) => {
  fastify.server.once('request', () => console.error(`served by Fastify ${fastify.version}`));
});

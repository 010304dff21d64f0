const { Registry } = require('prom-client');

/**
 * prom-client's timer and observer for Node's own metrics cannot be stopped. A process that starts
 * many servers therefore makes them once, and lends them to each.
 */
exports.watchProcessOnce = (Metrics) => {
  const { watchProcess } = Metrics.prototype;
  const shared = new Registry();
  Metrics.prototype.watchProcess = function () {
    if (shared.getMetricsAsArray().length === 0) watchProcess.call({ registry: shared });
    for (const metric of shared.getMetricsAsArray()) this.registry.registerMetric(metric);
  };
};

// These trade memory for fewer garbage collections.
exports.V8_FLAGS = [
  '--initial-old-space-size=192',
  '--min-semi-space-size=16',
  '--no-memory-reducer',
  '--no-flush-bytecode',
];

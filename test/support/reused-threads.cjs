// Starting the thread that writes to SQLite takes about half of the time to open a store. So its
// script is run anew in a thread that an earlier store has finished with.
const { EventEmitter } = require('node:events');
const threads = require('node:worker_threads');

const { Worker, MessageChannel } = threads;
const REUSED_SCRIPT = /sqlite.worker\.js$/;
const idle = [];

/** As much of a `Worker` as the service uses. It exits when the script closes its port. */
class ReusedThread extends EventEmitter {
  constructor(script, { workerData, ...options }) {
    super();
    const thread = idle.pop() ?? new Worker(__filename, options);
    const { port1, port2 } = new MessageChannel();
    const fail = (error) => this.emit('error', error);
    let hasClosed = false;
    thread.once('error', fail).once('exit', () => hasClosed || this.emit('exit', 1));
    thread.once('message', () => {
      hasClosed = true;
      for (const event of ['error', 'exit']) thread.removeAllListeners(event);
      thread.unref();
      idle.push(thread);
      this.emit('exit', 0);
    });
    thread.ref();
    thread.postMessage({ script, workerData, port: port2 }, [port2]);
    this.port = port1.on('message', (message) => this.emit('message', message));
  }

  postMessage(...args) {
    this.port.postMessage(...args);
  }
}

/** Gives a function that undoes it. */
exports.reuseThreads = () => {
  threads.Worker = function (script, options) {
    return new (REUSED_SCRIPT.test(script) ? ReusedThread : Worker)(script, options);
  };
  return () => (threads.Worker = Worker);
};

if (!threads.isMainThread) {
  const { parentPort } = threads;
  parentPort.on('message', ({ script, workerData, port }) => {
    Object.assign(threads, { workerData, parentPort: port });
    port.once('close', () => parentPort.postMessage('closed'));
    require(script);
    delete require.cache[script];
    module.children.length = 0;
  });
}

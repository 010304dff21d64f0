import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { queryPostgres, unprivilegedFolder } from '../support/postgres';
import { findProgram } from '../support/programs';
import { eventually, freePort, onCleanUp } from '../support/resources';

/** In transaction mode. It resets a session after every transaction, so no state can last. */
export async function startPgBouncer(serverPort, role) {
  const program = findProgram('pgbouncer');
  if (!program) throw new Error('This suite needs pgbouncer; install it');
  const [as, port] = [unprivilegedFolder(), await freePort()];
  const configure = (target) => {
    const lines = [
      ...['[databases]', `* = host=127.0.0.1 port=${target}`, '[pgbouncer]'],
      ...['listen_addr = 127.0.0.1', `listen_port = ${port}`, 'unix_socket_dir ='],
      ...['auth_type = trust', 'auth_file = users', 'default_pool_size = 3'],
      ...['pool_mode = transaction', 'server_reset_query_always = 1'],
    ];
    writeFileSync(join(as.cwd, 'pgbouncer.ini'), lines.join('\n'));
  };
  configure(serverPort);
  writeFileSync(join(as.cwd, 'users'), `"${role}" ""\n`);
  const pooler = spawn(program, ['pgbouncer.ini'], { ...as, stdio: 'ignore' });
  const exited = once(pooler, 'exit');
  onCleanUp(() => pooler.kill('SIGKILL') && exited);
  await eventually(() => queryPostgres(port, 'SELECT 1', [], 'postgres', role));
  return {
    port,
    /** Its clients stay connected. */
    moveTo(target) {
      configure(target);
      pooler.kill('SIGHUP');
    },
  };
}

import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { CLI } from '../support/process';
import { eventually } from '../support/resources';
import { Store } from '../support/store';

const onLinux = process.platform === 'linux' ? test : test.skip;

onLinux('on a terminal, the password is asked for twice and not echoed', async () => {
  const store = await Store.create();
  const command = `'${process.execPath}' '${CLI}' admin create root`;
  const env = { PATH: process.env.PATH, ...store.env };
  const terminal = spawn('script', ['-qec', command, '/dev/null'], { cwd: store.folder, env });
  let screen = '';
  terminal.stdout.on('data', (chunk) => (screen += chunk));
  for (const prompt of ['Password: ', 'Password again: ']) {
    await eventually(() => expect(screen).toContain(prompt));
    terminal.stdin.write('typed 密码 in secret\r');
  }
  expect(await once(terminal, 'close')).toEqual([0, null]);
  expect(screen).not.toContain('typed');
  const login = { username: 'root', password: 'typed 密码 in secret' };
  expect((await (await store.serve()).as().post('/auth/login', login)).status).toBe(200);
});

test('without a terminal, it names the flag to use', async () => {
  const { status, stderr } = await (await Store.create()).cli('admin create root');
  expect([status, stderr]).toEqual([1, expect.stringContaining('--password-stdin')]);
});

import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { launch, ROOT } from '../support/process';

export const TSC = `node '${require.resolve('typescript/bin/tsc')}'`;

export async function shell(cwd, script, env) {
  const { status, stdout, stderr } = await launch('sh', ['-ec', script], { cwd, env }).finished;
  if (status !== 0) throw new Error(`${script}\n${stdout}${stderr}`);
  return stdout;
}

export function codeBlock(page, containing) {
  const blocks = readFileSync(join(ROOT, page), 'utf8').matchAll(/^```\w+\n(.*?)^```/gms);
  return [...blocks].map(([, code]) => code).find((code) => code.includes(containing));
}

/** The page's own command, so that a wrong file name there fails. */
export function installCommandOf(page) {
  return /^npm install .*/m.exec(codeBlock(page, 'npm install'))[0];
}

/** Compiles a caller of the client as ESM and as CommonJS. */
export async function checkTypes(project, entryPoint) {
  const caller = `
    import { FieldkeyClient } from '${entryPoint}';
    const client = new FieldkeyClient({ url: '', token: '' });
    export const value: Promise<string> = client.decrypt({ cipherId: 1, cipherText: '' });
    export const many: Promise<object[]> = client.sealFields([{ id: 'a' }], ['b'], { subject: ({ id }) => id });
    export const one: Promise<{ b: number }> = client.openFields<{ b: number }>({ b: '' }, ['b']);
    export const inside: Promise<string> = client.withContext({ actor: 'a' }, () => value);
    // @ts-expect-error: with types missing, this would pass
    void client.encrypt({ data: 1 });
  `;
  for (const name of ['typed.mts', 'typed.cts']) writeFileSync(join(project, name), caller);
  await shell(project, `${TSC} --noEmit --strict --module node16 typed.mts typed.cts`);
}

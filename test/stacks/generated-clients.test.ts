import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../support/process';
import { PASSWORD, startUserService } from '../support/user-service';
import { workplace } from './workplace';

const page = readFileSync(join(ROOT, 'docs/stacks.md'), 'utf8');
const blocks = [...page.matchAll(/^```\w*\n(.*?)^```/gms)].map(([, code]) => code);
const block = (containing) => blocks.find((code) => code.includes(containing));

const LANGUAGES = ['java', 'python', 'go'];
const [places, outputs] = [{}, {}];

beforeAll(async () => {
  const service = await startUserService('one process', { inProcess: false });
  const user = await service.register({ queryPassword: 'open sesame' });
  const env = {
    SERVICE_URL: service.server.url,
    USER_TOKEN: (await user.login()).token,
    USER_PASSWORD: PASSWORD,
  };
  const download = workplace();
  await download.shell(block('dependency:copy '));
  // Side by side, so that one compiles while another downloads. Each has a namespace of its own,
  // since all three shred the same subject.
  for (const language of LANGUAGES) {
    const SERVICE_TOKEN = await service.store.client(language);
    places[language] = workplace(`examples/${language}`, { ...env, SERVICE_TOKEN });
    cpSync(download.folder, places[language].folder, { recursive: true });
    outputs[language] = places[language].shell(block('generate() {') + block(`-g ${language} `));
    // Its test reports a failure.
    outputs[language].catch(() => {});
  }
});

test.each(LANGUAGES)("the docs' commands run the %s example", async (language) => {
  const output = await outputs[language];
  // Maven writes a colour reset even when it is quiet.
  expect(output.slice(output.indexOf('Decrypted'))).toBe(block('Decrypted:'));
});

test('the Java client removes a query password only when told, and reads later answers', async () => {
  const program = join(__dirname, 'programs', 'GeneratedJava.java');
  const output = await places.java.shell(
    `java -cp 'client/target/classes:client/target/dependency/*' '${program}'`,
  );
  expect(output.trim().split('\n')).toEqual([
    'unset: 400, protected: true',
    'null: protected: false',
    'later code: not_invented_yet',
    'a century: true',
    'shredded by id: 1',
  ]);
});

import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { launch } from '../support/process';
import { eventually, freePort, temporaryFolder } from '../support/resources';

export const PIN = 'pin-of-the-test';
const MODULE = '/usr/lib/softhsm/libsofthsm2.so';

const MAKE_KEYS = `
  const p = require('pkcs11js'), device = new p.PKCS11();
  device.load('${MODULE}');
  device.C_Initialize();
  const session = device.C_OpenSession(device.C_GetSlotList(true)[0], p.CKF_SERIAL_SESSION | p.CKF_RW_SESSION);
  device.C_Login(session, p.CKU_USER, '${PIN}');
  for (const [label, more] of Object.entries({
    first: {}, second: {}, loose: { CKA_EXTRACTABLE: true }, oneway: { CKA_DECRYPT: false },
  })) {
    const attributes = { CKA_LABEL: label, CKA_ID: Buffer.from(label), CKA_VALUE_LEN: 32, CKA_TOKEN: true,
      CKA_SENSITIVE: true, CKA_EXTRACTABLE: false, CKA_ENCRYPT: true, CKA_DECRYPT: true, ...more };
    const template = Object.entries(attributes).map(([name, value]) => ({ type: p[name], value }));
    device.C_GenerateKey(session, { mechanism: p.CKM_AES_KEY_GEN }, template);
  }
  const half = [{ type: p.CKA_LABEL, value: 'pair' }, { type: p.CKA_TOKEN, value: true }];
  const size = [{ type: p.CKA_MODULUS_BITS, value: 2048 }, { type: p.CKA_PUBLIC_EXPONENT, value: Buffer.of(1, 0, 1) }];
  device.C_GenerateKeyPair(session, { mechanism: p.CKM_RSA_PKCS_KEY_PAIR_GEN }, [...half, ...size], half);
  device.C_Finalize();`;

/** SoftHSM2 and moto, with the optional peers, all in a temporary folder. */
export async function startDevices({ withMoto = true } = {}) {
  const [folder, port] = [temporaryFolder(), await freePort()];
  const endpoint = `http://127.0.0.1:${port}`;
  // With these, the SDK looks nowhere for credentials.
  const inherited = Object.keys(process.env).filter((name) => name.startsWith('AWS_'));
  const env = {
    ...Object.fromEntries(inherited.map((name) => [name, undefined])),
    NODE_PATH: join(folder, 'node_modules'),
    SOFTHSM2_CONF: join(folder, 'softhsm2.conf'),
    AWS_ACCESS_KEY_ID: 'dummy',
    AWS_SECRET_ACCESS_KEY: 'dummy',
    AWS_EC2_METADATA_DISABLED: 'true',
    AWS_CONFIG_FILE: '/dev/null',
    AWS_SHARED_CREDENTIALS_FILE: '/dev/null',
    FIELDKEY_ROOT_KEY_PIN: PIN,
  };
  async function succeed(command, ...args) {
    const { status, stderr } = await launch(command, args, { cwd: folder, env }).finished;
    if (status !== 0) throw new Error(`${command} ${args[0]}: ${stderr}`);
  }

  async function startSoftHsm() {
    const dependencies = { pkcs11js: '2.1.7', '@aws-sdk/client-kms': '3.1184.0' };
    const manifest = { private: true, dependencies, allowScripts: { pkcs11js: true } };
    writeFileSync(join(folder, 'package.json'), JSON.stringify(manifest));
    // Unoptimised, the binding compiles several times faster.
    const install = 'npm install --no-audit --no-fund --prefer-offline';
    await succeed('sh', '-c', `CXXFLAGS=-O0 ${install} --prefix .`);
    mkdirSync(join(dirname(env.SOFTHSM2_CONF), 'tokens'));
    writeFileSync(env.SOFTHSM2_CONF, `directories.tokendir = ${join(folder, 'tokens')}\n`);
    const token = `--init-token --free --label test --pin ${PIN} --so-pin officer`;
    await succeed('softhsm2-util', ...token.split(' '));
    await succeed(process.execPath, '-e', MAKE_KEYS);
    const flags = `-shared -fPIC -o odd.so -Inode_modules/pkcs11js/includes/pkcs11 -DSOFTHSM="${MODULE}"`;
    await succeed('gcc', ...flags.split(' '), join(__dirname, 'odd-device.c'));
  }

  async function kms(action, body = {}) {
    const headers = {
      'x-amz-target': `TrentService.${action}`,
      'content-type': 'application/x-amz-json-1.1',
      authorization: 'AWS4-HMAC-SHA256 Credential=dummy/20240101/eu-west-1/kms/aws4_request',
    };
    const answer = await fetch(endpoint, { method: 'POST', headers, body: JSON.stringify(body) });
    if (!answer.ok) throw new Error(`${action}: ${await answer.text()}`);
    return JSON.parse((await answer.text()) || '{}');
  }

  async function startMoto() {
    await succeed('python3', '-m', 'venv', 'venv');
    await succeed('venv/bin/pip', 'install', '--no-compile', 'moto~=5.1', 'flask', 'flask-cors');
    launch('venv/bin/moto_server', ['-H', '127.0.0.1', '-p', `${port}`], { cwd: folder, env });
    await eventually(() => kms('ListKeys'), 120_000);
  }

  await Promise.all([startSoftHsm(), withMoto && startMoto()]);
  return {
    env,
    kms,
    hsmUrl: (key) => `pkcs11:token=test;${key}?module-path=${MODULE}`,
    oddUrl: (key) => `pkcs11:token=test;${key}?module-path=${join(folder, 'odd.so')}`,
    kmsUrl: (key, at = endpoint) => `awskms:${key}?region=eu-west-1&endpoint=${at}`,
    newKmsKey: async () => (await kms('CreateKey')).KeyMetadata.Arn,
  };
}

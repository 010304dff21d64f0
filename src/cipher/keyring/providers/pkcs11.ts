import { fork } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { errorCodeOf, OperatorError } from '../../../common/base/errors';
import type { Settings } from '../../../common/config/settings';
import { readSecretFile } from '../../../common/files/setting-file';
import { IV_BYTES } from '../../../crypto/aes-gcm';
import { resolvePeer } from './key-url';
import { CALL_TIMEOUT_MS, Outage } from './outage';
import { type Envelope, OutsideKey } from './outside';
import type { DeviceAnswer, DeviceRequest } from './pkcs11-process';
import { parsePkcs11Uri, type Pkcs11Uri } from './pkcs11-uri';

type Operation = Pick<DeviceRequest, 'operation' | 'iv' | 'aad' | 'data'>;

const WRONG_PIN = /^CKR_PIN_(INCORRECT|INVALID|LEN_RANGE)/;
/** The standard has a code for a wrong tag, but devices such as SoftHSM give a general one. */
const OTHER_KEY = /^CKR_(ENCRYPTED_DATA_|AEAD_DECRYPT_FAILED|GENERAL_ERROR|FUNCTION_FAILED)/;
const TRANSIENT =
  /^CKR_(DEVICE_|TOKEN_NOT_PRESENT|SESSION_(COUNT|CLOSED|HANDLE)|HOST_MEMORY|GENERAL_ERROR|FUNCTION_FAILED)/;
const CURES: [RegExp, string][] = [
  [/^binding/, 'pkcs11js does not load; run "npm rebuild pkcs11js" with a C++ compiler at hand'],
  [/^module/, "the device's library does not load; check module-path"],
  [/PIN_(INCORRECT|INVALID|LEN_RANGE)/, 'wrong PIN; it is not tried again, lest the token lock'],
  [/PIN_(LOCKED|EXPIRED)/, "the PIN is locked or expired; reset it with the device's tools"],
  [/FINAL_TRY/, "one more wrong PIN would lock the token; log in once with the device's tools"],
  [/OTHER_TOKEN/, 'none of the tokens that are present matches; check token='],
  [/SEVERAL_TOKENS/, 'several tokens match; add token= or serial='],
  [/NO_KEY/, 'there is no such key on the token; check object= and id='],
  [/SEVERAL_KEYS/, 'several keys match; add id='],
  [/EXTRACTABLE/, 'the key can leave the device; make one that is sensitive and not extractable'],
  [/NOT_PERMITTED/, 'permission denied; the key must be allowed to encrypt and decrypt'],
  [/MECHANISM|KEY_TYPE|KEY_SIZE/, 'it takes an AES key, on a device that has CKM_AES_GCM'],
];

/** For the whole process, since a running service reads its source again every second. */
const refusedLogins = new Map<string, DeviceAnswer>();

export class Pkcs11Key extends OutsideKey {
  protected readonly scheme = 'pkcs11:';
  private readonly uri: Pkcs11Uri;

  constructor(
    url: string,
    private readonly settings: Settings,
  ) {
    super(url);
    this.uri = parsePkcs11Uri(url);
  }

  protected async encrypt(data: Buffer, aad: Buffer): Promise<Envelope> {
    const iv = randomBytes(IV_BYTES);
    const answer = await this.call({ operation: 'Encrypt', iv, aad, data });
    if ('failure' in answer) throw this.explain(answer);
    return { name: answer.name, version: 0, ciphertext: Buffer.concat([iv, answer.data]) };
  }

  protected async decrypt(ciphertext: Buffer, aad: Buffer): Promise<Buffer | undefined> {
    const [iv, data] = [ciphertext.subarray(0, IV_BYTES), ciphertext.subarray(IV_BYTES)];
    const answer = await this.call({ operation: 'Decrypt', iv, aad, data });
    if ('data' in answer) return answer.data;
    if (answer.step === 'Decrypt' && OTHER_KEY.test(answer.failure)) return undefined;
    throw this.explain(answer);
  }

  private async call(operation: Operation): Promise<DeviceAnswer> {
    const [binding, pin] = [resolvePeer('pkcs11js'), this.pin()];
    const login = JSON.stringify([this.uri.module, this.uri.token, pin]);
    const answer =
      refusedLogins.get(login) ?? (await this.ask({ ...this.uri, ...operation, binding, pin }));
    if ('failure' in answer && WRONG_PIN.test(answer.failure)) refusedLogins.set(login, answer);
    return answer;
  }

  private ask(request: DeviceRequest): Promise<DeviceAnswer> {
    const child = fork(join(__dirname, 'pkcs11-process.js'), {
      execArgv: [],
      stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
      serialization: 'advanced',
      timeout: CALL_TIMEOUT_MS,
      killSignal: 'SIGKILL',
    });
    return new Promise((resolve, reject) => {
      child
        .once('message', resolve)
        .on('error', (error) => reject(new Outage(this.label, errorCodeOf(error))))
        .once('close', () => reject(new Outage(this.label, 'its library hung or crashed')))
        .send(request);
    });
  }

  private pin(): string {
    const pin = this.uri.pinFile
      ? readSecretFile(this.uri.pinFile, "the pin-source of the root key's URL")
      : this.settings.rootKeyPin?.();
    if (pin) return pin;
    throw new OperatorError(
      `the root key ${this.label} needs a PIN; set FIELDKEY_ROOT_KEY_PIN or its _FILE form`,
    );
  }

  private explain({ step, failure }: { step: string; failure: string }): OperatorError {
    if (TRANSIENT.test(failure)) return new Outage(this.label, failure);
    const cure = CURES.find(([causes]) => causes.test(`${step} ${failure}`))?.[1];
    return new OperatorError(
      `cannot use the root key ${this.label}: ${cure ?? `the device answered ${failure}`}`,
    );
  }
}

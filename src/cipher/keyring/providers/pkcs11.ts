import { fork } from 'node:child_process';
import { join } from 'node:path';
import { errorCodeOf, OperatorError } from '../../../common/base/errors';
import type { Settings } from '../../../common/config/settings';
import { readSecretFile } from '../../../common/files/setting-file';
import { resolvePeer } from './key-url';
import { CALL_TIMEOUT_MS, Outage } from './outage';
import { type Envelope, OutsideKey } from './outside';
import type { DeviceAnswer, DeviceRequest } from './pkcs11-process';
import { parsePkcs11Uri, type Pkcs11Uri } from './pkcs11-uri';

type Operation = Pick<DeviceRequest, 'operation' | 'aad' | 'data' | 'sealedBy'>;

const WRONG_PIN = /^CKR_PIN_(INCORRECT|INVALID|LEN_RANGE)/;
const OTHER_KEY = /^(CKR_ENCRYPTED_DATA_|CKR_AEAD_DECRYPT_FAILED|OTHER_KEY)/;
const TRANSIENT =
  /^CKR_(DEVICE_|TOKEN_NOT_PRESENT|SESSION_(COUNT|CLOSED|HANDLE)|HOST_MEMORY|GENERAL_ERROR|FUNCTION_FAILED)/;
const CURES: [RegExp, string][] = [
  [/^binding/, 'pkcs11js does not load; run "npm rebuild pkcs11js" with a C++ compiler at hand'],
  [/^module/, "the device's library does not load; check module-path"],
  [/PIN_(INCORRECT|INVALID|LEN_RANGE)/, 'wrong PIN; it is not tried again, lest the token lock'],
  [/PIN_(LOCKED|EXPIRED)/, "the PIN is locked or expired; reset it with the device's tools"],
  [/FINAL_TRY/, "one more wrong PIN would lock the token; log in once with the device's tools"],
  [/SEVERAL_TOKENS/, 'several tokens match; add token= or serial='],
  [/NO_KEY/, 'there is no such key on the token; check object= and id='],
  [/NOT_SECRET/, 'this is an RSA or EC key, or a certificate; it takes an AES key'],
  [/SEVERAL_KEYS/, 'several keys match; add id='],
  [/EXTRACTABLE/, 'the key can leave the device; make one that is sensitive and not extractable'],
  [/NOT_PERMITTED/, 'permission denied; the key must be allowed to encrypt and decrypt'],
  [
    /NO_IV|MECHANISM_PARAM/,
    'the device neither takes a 12-byte IV for CKM_AES_GCM nor returns its own',
  ],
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
    const answer = await this.call({ operation: 'Encrypt', aad, data });
    if ('failure' in answer) throw this.explain(answer);
    return { name: answer.name, version: 0, ciphertext: answer.data };
  }

  protected async decrypt(
    { name, ciphertext }: Envelope,
    aad: Buffer,
  ): Promise<Buffer | undefined> {
    const answer = await this.call({ operation: 'Decrypt', aad, data: ciphertext, sealedBy: name });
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
    if (failure === 'OTHER_TOKEN')
      return new Outage(
        this.label,
        'none of the tokens that are present matches',
        'attach the token or check token=',
      );
    if (step === 'Decrypt' && TRANSIENT.test(failure))
      return new Outage(
        this.label,
        failure,
        'check the device, and that no other key was given this label and id',
      );
    if (TRANSIENT.test(failure)) return new Outage(this.label, failure);
    const cure = CURES.find(([causes]) => causes.test(`${step} ${failure}`))?.[1];
    return new OperatorError(
      `cannot use the root key ${this.label}: ${cure ?? `the device answered ${failure}`}`,
    );
  }
}

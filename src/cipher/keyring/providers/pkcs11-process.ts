import { randomBytes } from 'node:crypto';
import { createRequire } from 'node:module';
import { IV_BYTES } from '../../../crypto/aes-gcm';
import type { Pkcs11Uri } from './pkcs11-uri';

// One operation, in a process of its own: a vendor's library blocks its caller, and may hang or crash.

export interface DeviceRequest extends Pkcs11Uri {
  binding: string;
  pin: string;
  operation: 'Encrypt' | 'Decrypt';
  aad: Buffer;
  /** A ciphertext, here and in the answer, starts with its IV. */
  data: Buffer;
  /** The name of the key that made the ciphertext. */
  sealedBy?: string;
}
export type DeviceAnswer = { data: Buffer; name: string } | { failure: string; step: string };

type Template = { type: number; value?: Buffer | number }[];
type Info<Text extends string> = Record<Text | 'manufacturerID', string> & { flags: number };
type Version = Record<'major' | 'minor', number>;
type Operations = Record<`C_${'En' | 'De'}cryptInit`, (...handles: object[]) => void> &
  Record<`C_${'En' | 'De'}crypt`, (session: Buffer, data: Buffer, room: Buffer) => Buffer>;
interface Device extends Operations {
  load(module: string): void;
  C_Initialize(): void;
  C_Finalize(): void;
  C_GetInfo(): Info<'libraryDescription'> & { libraryVersion: Version };
  C_GetSlotList(withToken: boolean): Buffer[];
  C_GetSlotInfo(slot: Buffer): Info<'slotDescription'>;
  C_GetTokenInfo(slot: Buffer): Info<'label' | 'model' | 'serialNumber'>;
  C_OpenSession(slot: Buffer, flags: number): Buffer;
  C_Login(session: Buffer, user: number, pin: string): void;
  C_FindObjectsInit(session: Buffer, template: Template): void;
  C_FindObjects(session: Buffer, most: number): Buffer[];
  C_FindObjectsFinal(session: Buffer): void;
  C_GetAttributeValue(session: Buffer, key: Buffer, template: Template): { value: Buffer }[];
}

// From the PKCS#11 standard, but for the last, which is the binding's name for CK_GCM_PARAMS.
const CKA = { CLASS: 0, LABEL: 3, ID: 0x102, SENSITIVE: 0x103, EXTRACTABLE: 0x162 };
const CKF = {
  RW_SESSION: 2,
  SERIAL_SESSION: 4,
  TOKEN_INITIALIZED: 0x400,
  USER_PIN_FINAL_TRY: 0x20000,
};
const [CKO_SECRET_KEY, CKU_USER, CKM_AES_GCM, GCM_PARAMS] = [4, 1, 0x1087, 7];

/** The standard has a code for a wrong tag, but devices such as SoftHSM give one of these. */
const VAGUE = /^CKR_(GENERAL_ERROR|FUNCTION_FAILED)$/;
const IV_REFUSED = /^CKR_(MECHANISM_PARAM_INVALID|ARGUMENTS_BAD)$/;
const TRIALS = 3;

function describeSlot(device: Device, slot: Buffer): Record<string, string> {
  const [library, reader] = [device.C_GetInfo(), device.C_GetSlotInfo(slot)];
  const token = device.C_GetTokenInfo(slot);
  const padded = {
    token: token.label,
    manufacturer: token.manufacturerID,
    model: token.model,
    serial: token.serialNumber,
    'slot-id': String(slot.length === 8 ? slot.readBigUInt64LE() : slot.readUInt32LE()),
    'slot-description': reader.slotDescription,
    'slot-manufacturer': reader.manufacturerID,
    'library-manufacturer': library.manufacturerID,
    'library-description': library.libraryDescription,
    'library-version': `${library.libraryVersion.major}.${library.libraryVersion.minor}`,
  };
  return Object.fromEntries(Object.entries(padded).map(([name, text]) => [name, text.trimEnd()]));
}

function findSlot(device: Device, wanted: Record<string, string>): Buffer {
  const present = device
    .C_GetSlotList(true)
    .filter((slot) => device.C_GetTokenInfo(slot).flags & CKF.TOKEN_INITIALIZED);
  const [slot, another] = present.filter((candidate) => {
    const found = describeSlot(device, candidate);
    return Object.entries(wanted).every(([name, text]) => !text || found[name] === text);
  });
  if (!slot) throw new Error(present.length > 0 ? 'OTHER_TOKEN' : 'CKR_TOKEN_NOT_PRESENT');
  if (another) throw new Error('SEVERAL_TOKENS');
  // A supervisor that restarts us with a wrong PIN must not use up the last try.
  if (device.C_GetTokenInfo(slot).flags & CKF.USER_PIN_FINAL_TRY) throw new Error('FINAL_TRY');
  return slot;
}

/** AWS CloudHSM has no read-only sessions. */
function openSession(device: Device, slot: Buffer): Buffer {
  try {
    return device.C_OpenSession(slot, CKF.SERIAL_SESSION);
  } catch {
    return device.C_OpenSession(slot, CKF.SERIAL_SESSION | CKF.RW_SESSION);
  }
}

function findKey(device: Device, session: Buffer, { object, id }: Pkcs11Uri): Buffer {
  const find = (...template: Template) => {
    if (object) template.push({ type: CKA.LABEL, value: object });
    if (id) template.push({ type: CKA.ID, value: id });
    device.C_FindObjectsInit(session, template);
    const found = device.C_FindObjects(session, 2);
    device.C_FindObjectsFinal(session);
    return found;
  };
  const [key, another] = find({ type: CKA.CLASS, value: CKO_SECRET_KEY });
  if (!key) throw new Error(find().length > 0 ? 'NOT_SECRET' : 'NO_KEY');
  if (another) throw new Error('SEVERAL_KEYS');
  return key;
}

/** AES-GCM under one key of a device. */
class Gcm {
  constructor(
    private readonly device: Device,
    private readonly session: Buffer,
    private readonly key: Buffer,
    private readonly aad: Buffer,
  ) {}

  /** A device that makes its own IV writes it over ours. AWS CloudHSM wants zeros there for that. */
  encrypt(plain: Buffer): Buffer {
    const iv = randomBytes(IV_BYTES);
    let sealed: Buffer;
    try {
      sealed = this.run('Encrypt', iv, plain);
    } catch (error) {
      if (!IV_REFUSED.test((error as Error).message)) throw error;
      sealed = this.run('Encrypt', iv.fill(0), plain);
    }
    if (iv.every((byte) => byte === 0)) throw new Error('NO_IV');
    return Buffer.concat([iv, sealed]);
  }

  decrypt(sealed: Buffer): Buffer {
    return this.run('Decrypt', sealed.subarray(0, IV_BYTES), sealed.subarray(IV_BYTES));
  }

  /** A vague failure means another key only if it recurs while the device opens what it has just sealed. */
  decryptOrDisown(sealed: Buffer): Buffer {
    for (let trial = 1; trial <= TRIALS; trial++) {
      try {
        return this.decrypt(sealed);
      } catch (error) {
        if (!VAGUE.test((error as Error).message)) throw error;
      }
      this.decrypt(this.encrypt(randomBytes(sealed.length)));
    }
    throw new Error('OTHER_KEY');
  }

  private run(operation: DeviceRequest['operation'], iv: Buffer, data: Buffer): Buffer {
    const { device, session, key, aad } = this;
    const parameter = { type: GCM_PARAMS, iv, ivBits: 8 * iv.length, aad, tagBits: 128 };
    device[`C_${operation}Init`](session, { mechanism: CKM_AES_GCM, parameter }, key);
    return device[`C_${operation}`](session, data, Buffer.alloc(data.length + 64));
  }
}

function perform(request: DeviceRequest): DeviceAnswer {
  const { operation, aad, data } = request;
  let step = 'binding';
  try {
    const { PKCS11 } = createRequire(__filename)(request.binding) as { PKCS11: new () => Device };
    const device = new PKCS11();
    step = 'module';
    device.load(request.module);
    step = 'session';
    device.C_Initialize();
    process.once('exit', () => device.C_Finalize());
    const slot = findSlot(device, request.token);
    const session = openSession(device, slot);
    device.C_Login(session, CKU_USER, request.pin);
    const key = findKey(device, session, request);
    const read = (type: number) =>
      device.C_GetAttributeValue(session, key, [{ type }])[0]?.value ?? Buffer.alloc(0);
    if (operation === 'Encrypt' && (read(CKA.EXTRACTABLE)[0] || !read(CKA.SENSITIVE)[0]))
      throw new Error('EXTRACTABLE');
    const { token = '', serial = '' } = describeSlot(device, slot);
    const texts = Object.entries({ token, serial, object: String(read(CKA.LABEL)) });
    const parts = texts.map(([name, text]) => `${name}=${encodeURIComponent(text)}`);
    parts.push(`id=${read(CKA.ID).toString('hex').replace(/../g, '%$&')}`);
    const name = `pkcs11:${parts.filter((part) => !part.endsWith('=')).join(';')}`;
    const gcm = new Gcm(device, session, key, aad);
    step = operation;
    if (operation === 'Encrypt') return { name, data: gcm.encrypt(data) };
    // From the very key that sealed the row, a vague failure is never evidence against the row.
    return {
      name,
      data: name === request.sealedBy ? gcm.decrypt(data) : gcm.decryptOrDisown(data),
    };
  } catch (error) {
    return { step, failure: /^[A-Z_]+$/.exec((error as Error).message)?.[0] ?? 'UNKNOWN' };
  }
}

process.once('message', (request: DeviceRequest) => {
  process.send?.(perform(request), () => process.exit());
});

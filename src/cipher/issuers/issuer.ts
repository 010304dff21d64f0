import type { KeyObject } from 'node:crypto';
import { Column, Entity, PrimaryColumn } from 'typeorm';
import { isLoopback } from '../../common/config/address';
import { keyedHash } from '../../crypto/keyed-hash';

/** Someone whose JWTs are trusted. The files are on the service's host. */
export interface Issuer {
  name: string;
  /** The `iss` of its tokens, and where discovery starts. */
  url: string;
  audience: string;
  jwksUrl?: string;
  jwksFile?: string;
  caFile?: string;
  tokenFile?: string;
  /** Set if the audit page offers it. The audience is then the page's client id. */
  signIn?: { scopes: string[]; clientSecretFile?: string };
}

@Entity('issuers')
export class IssuerRow {
  @PrimaryColumn('varchar', { length: 64 }) name!: string;
  /** The other fields, as JSON. */
  @Column('text') settings!: string;
  @Column('varchar', { length: 64 }) mac!: string;
}

/**
 * A row makes the service send a file to a URL. Without the MAC, whoever can write to the database
 * could have it send the root key.
 */
export function rowOfIssuer(auditKey: KeyObject, { name, ...fields }: Issuer): IssuerRow {
  const settings = JSON.stringify(fields);
  return { name, settings, mac: macOf(auditKey, name, settings) };
}

/** Undefined if `apply` did not write the row. */
export function issuerOfRow(auditKey: KeyObject, row: IssuerRow): Issuer | undefined {
  const { name, settings, mac } = row;
  if (mac !== macOf(auditKey, name, settings)) return undefined;
  return { name, ...(JSON.parse(settings) as Omit<Issuer, 'name'>) };
}

function macOf(auditKey: KeyObject, name: string, settings: string): string {
  return keyedHash(auditKey, ['issuer', name, settings]).toString('hex');
}

/** Whoever can change keys on their way here can forge any token. */
export function isSecureUrl(text: string): boolean {
  if (!URL.canParse(text)) return false;
  const { protocol, hostname, username, password } = new URL(text);
  if (username || password) return false;
  return protocol === 'https:' || (protocol === 'http:' && isLoopback(hostname));
}

import { Column, Entity, ForeignKey, Index, PrimaryColumn } from 'typeorm';
import { KeyringRow } from '../keyring/keyring.entities';

/** The table's shape. Only KeyRepository reads and writes it. */
@Entity('record_keys')
@Index('record_keys_by_wrapping_key', ['wrappingKeyId', 'id'])
@Index('record_keys_by_subject', ['subjectHash'])
@Index('record_keys_by_expiry', ['expiresAt'])
@ForeignKey(() => KeyringRow, ['wrappingKeyId'], ['id'], { name: 'record_keys_need_wrapping_key' })
export class RecordKeyRow {
  @PrimaryColumn('varbinary', { length: 16 }) id!: Buffer;
  @Column('varchar', { length: 64 }) namespace!: string;
  @Column('int', { nullable: true }) scheme!: number | null;
  @Column('varbinary', { length: 8, nullable: true }) wrappingKeyId!: Buffer | null;
  @Column('varbinary', { length: 80, nullable: true }) wrappedKey!: Buffer | null;
  @Column('varbinary', { length: 16, nullable: true }) subjectHash!: Buffer | null;
  @Column('bigint', { nullable: true }) expiresAt!: number | null;
  @Column('bigint', { nullable: true }) destroyedAt!: number | null;
}

import { Encrypted } from 'fieldkey-client/typeorm';
import { Entity, type MigrationInterface, PrimaryGeneratedColumn, type QueryRunner } from 'typeorm';
import { blindIndex } from './2-moving';

@Entity('customer')
export class Customer {
  @PrimaryGeneratedColumn()
  id!: number;

  @Encrypted({ nullable: true, blindIndex })
  email!: string | null;
}

export class DropPlainEmail1700000000003 implements MigrationInterface {
  async up(runner: QueryRunner): Promise<void> {
    const left: unknown[] = await runner.query(
      'SELECT id FROM customer WHERE email IS NOT NULL AND email_cipher_id IS NULL LIMIT 1',
    );
    if (left.length > 0) throw new Error('Run the backfill first');
    await runner.dropColumn('customer', 'email');
  }

  down(): Promise<void> {
    return Promise.reject(new Error('The plaintext is gone'));
  }
}

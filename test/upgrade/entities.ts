import 'reflect-metadata';
import { Column, Entity, PrimaryColumn, PrimaryGeneratedColumn } from 'typeorm';
import { maskName, maskNumber } from '../../src/sdk/client';
import { Encrypted } from '../../src/sdk/typeorm';

// The frozen rows were written through these entities, so they stay as they are.

@Entity('customer')
export class Customer {
  @PrimaryGeneratedColumn('uuid') id;
  @Column({ type: 'int', default: 0 }) visits;
  @Encrypted({ mask: maskName }) name;
  @Encrypted({ nullable: true, blindIndex: true }) email;
}

@Entity()
export class PaymentCard {
  @PrimaryColumn({ type: 'varchar', length: 32 }) owner;
  @PrimaryColumn({ type: 'int' }) position;
  @Encrypted({ name: 'pan', mask: maskNumber, subject: (row) => `owner/${row.owner}` }) cardNumber;
}

// From db340a2 on.

class Address {
  @Encrypted({ mask: maskName }) street;
  @Column({ type: 'varchar', length: 32 }) city;
}

@Entity('patient')
export class Patient {
  @PrimaryGeneratedColumn() id;
  @Column({ type: 'varchar', length: 32, nullable: true }) family;
  @Encrypted({
    blindIndex: { normalize: (email) => email.toLowerCase(), unique: true },
    indexes: { domain: (email) => email.split('@')[1] },
  })
  email;
  @Encrypted({ type: 'number', blindIndex: true }) weight;
  @Encrypted({ type: 'boolean' }) isDonor;
  @Encrypted({ type: 'date', blindIndex: true }) bornAt;
  @Encrypted({ type: 'json', nullable: true }) allergies;
  @Encrypted({ type: 'bytes', nullable: true }) photo;
  @Encrypted({ aad: { table: 'client', column: 'mobile' }, blindIndex: true }) phone;
  @Encrypted({ subject: (row) => row.family && `family/${row.family}` }) history;
  @Column(() => Address) home;
}

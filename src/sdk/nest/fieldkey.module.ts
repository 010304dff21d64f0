import {
  type DynamicModule,
  type FactoryProvider,
  Inject,
  type InjectionToken,
  Module,
  type ModuleMetadata,
  type Provider,
} from '@nestjs/common';
import { getDataSourceToken } from '@nestjs/typeorm';
import type { DataSource } from 'typeorm';
import { type ClientOptions, FieldkeyClient } from '../client';
import { EncryptedFields, type EncryptFieldsOptions } from '../typeorm';
import { expectCipher } from '../typeorm/rows/attachments';
import { checkFieldsOptions } from '../core/fields-options';
import { FieldCipher } from '../core/rows/field-cipher';

/** A data source's name, with the options of `encryptFields` for it. */
export interface FieldkeyDataSource extends EncryptFieldsOptions {
  /** Default: the unnamed data source. */
  name?: string;
}

interface Scope {
  /** The scope of the only data source. With several, give each its own in `dataSources`. */
  scope?: string;
}

interface DataSources extends Scope {
  /** The data sources to attach to. Default: the unnamed one, if there is one. */
  dataSources?: (string | FieldkeyDataSource)[];
}

export type FieldkeyModuleOptions = ClientOptions & DataSources;

export interface FieldkeyModuleAsyncOptions extends DataSources {
  imports?: ModuleMetadata['imports'];
  inject?: FactoryProvider['inject'];
  useFactory: FactoryProvider<ClientOptions & Scope>['useFactory'];
}

const DEFAULT = 'default';

export function encryptedFieldsToken(dataSource = DEFAULT): InjectionToken {
  return dataSource === DEFAULT ? EncryptedFields : `${dataSource}EncryptedFields`;
}

export const InjectEncryptedFields = (dataSource?: string) =>
  Inject(encryptedFieldsToken(dataSource));

/** The client's life. It depends on nothing, so it exists before any data source has connected. */
class Connection {
  private client?: FieldkeyClient;
  private announce!: (client: FieldkeyClient) => void;
  private readonly withdrawals: (() => void)[];

  constructor(readonly dataSources: Map<string, EncryptFieldsOptions>) {
    const opened = new Promise<FieldkeyClient>((resolve) => (this.announce = resolve));
    this.withdrawals = [...dataSources.keys()].map((name) =>
      expectCipher(
        name,
        opened.then((client) => new FieldCipher(client, dataSources.get(name) ?? {})),
      ),
    );
  }

  open({ scope, ...options }: ClientOptions & Scope): FieldkeyClient {
    if ('dataSources' in options)
      throw new TypeError('dataSources goes beside useFactory, not into what it returns');
    if (scope !== undefined && this.dataSources.size > 1)
      throw new TypeError(
        'Give each data source its own scope, as in dataSources: [{ name, scope }]',
      );
    for (const [name, own] of this.dataSources)
      this.dataSources.set(name, checkFieldsOptions({ ...own, scope: own.scope ?? scope }));
    this.client = new FieldkeyClient(options);
    this.announce(this.client);
    return this.client;
  }

  /** By now every data source has its own `EncryptedFields`. */
  onModuleInit(): void {
    for (const withdraw of this.withdrawals) withdraw();
  }

  onApplicationShutdown(): void {
    this.onModuleInit();
    this.client?.close();
  }
}

/** Provides a `FieldkeyClient` everywhere, and `EncryptedFields` for each data source. */
@Module({})
export class FieldkeyModule {
  static forRoot({ dataSources, ...options }: FieldkeyModuleOptions): DynamicModule {
    return this.forRootAsync({ dataSources, useFactory: () => options });
  }

  static forRootAsync(options: FieldkeyModuleAsyncOptions): DynamicModule {
    const { dataSources: given = [DEFAULT], scope, imports, inject = [], useFactory } = options;
    const dataSources = given.map((own) => {
      const { name = DEFAULT, ...rest } = typeof own === 'string' ? { name: own } : own;
      return [name, rest] as const;
    });
    const client: Provider = {
      provide: FieldkeyClient,
      inject: [Connection, ...inject],
      useFactory: async (connection: Connection, ...injected: unknown[]) =>
        connection.open({ scope, ...(await useFactory(...injected)) }),
    };
    const fields = dataSources.map(([name]) => ({
      provide: encryptedFieldsToken(name),
      inject: [
        Connection,
        FieldkeyClient,
        { token: getDataSourceToken(name), optional: !options.dataSources },
      ],
      useFactory: (connection: Connection, own: FieldkeyClient, dataSource?: DataSource) =>
        dataSource && new EncryptedFields(dataSource, own, connection.dataSources.get(name)),
    }));
    const connection = {
      provide: Connection,
      useFactory: () => new Connection(new Map(dataSources)),
    };
    return {
      module: FieldkeyModule,
      global: true,
      imports,
      providers: [connection, client, ...fields],
      exports: [client, ...fields],
    };
  }
}

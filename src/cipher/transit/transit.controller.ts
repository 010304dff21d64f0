import { Controller, Post, Put, Req, Res, type Type } from '@nestjs/common';
import { ApiExcludeController } from '@nestjs/swagger';
import type { FastifyReply, FastifyRequest } from 'fastify';
import type { ClientCaller } from '../../common/access/caller';
import type { Operation } from '../../common/access/operations';
import { Permit } from '../../common/access/permission';
import { Problem } from '../../common/base/errors';
import { SharedCommit } from '../commit/shared-commit';
import { partialFailureStatus, sendBatch, sendData } from './answer';
import { BINDING_FIELDS } from './binding';
import type { Call, Item, KnownFields } from './call';
import { isFields, isUnset, optionalText } from './fields';
import { Hmacs } from './hmacs';
import { checkKeyType } from './key-description';
import { TransitNames } from './transit-names';
import { TransitService } from './transit.service';

const PLAINTEXTS: KnownFields = { item: ['plaintext', ...BINDING_FIELDS], call: ['type'] };
const CIPHERTEXTS: KnownFields = { item: ['ciphertext', ...BINDING_FIELDS] };
const INPUTS: KnownFields = { item: ['input'], call: ['algorithm', 'key_version'] };
const HMACS: KnownFields = {
  item: ['input', 'hmac'],
  call: ['algorithm', 'hash_algorithm', 'key_version'],
};
const DATA_KEY: KnownFields = { call: ['bits', ...BINDING_FIELDS] };

function controllerFor(Write: typeof Post, paths: string[]): Type {
  @ApiExcludeController()
  @Controller(paths)
  class TransitController {
    constructor(
      private readonly transit: TransitService,
      private readonly hmacs: Hmacs,
      private readonly names: TransitNames,
      private readonly commit: SharedCommit,
    ) {}

    @Write('encrypt/:name')
    @Permit('Encrypt values, each under a key of its own', { scope: 'encrypt', audit: 'encrypt' })
    async encrypt(@Req() request: FastifyRequest, @Res() reply: FastifyReply): Promise<void> {
      const call = await this.names.callOf(request, PLAINTEXTS);
      checkKeyType(call);
      return this.answer(reply, call, () => this.transit.encrypt(call));
    }

    @Write('decrypt/:name')
    @Permit('Decrypt values', { scope: 'decrypt', audit: 'decrypt' })
    async decrypt(@Req() request: FastifyRequest, @Res() reply: FastifyReply): Promise<void> {
      const call = await this.names.callOf(request, CIPHERTEXTS);
      return this.answer(reply, call, () => this.transit.decrypt(call));
    }

    @Write('rewrap/:name')
    @Permit('Move values to new keys', { scope: 'decrypt', audit: 'decrypt' })
    async rewrap(@Req() request: FastifyRequest, @Res() reply: FastifyReply): Promise<void> {
      if (!(request.caller as ClientCaller).scopes.includes('encrypt'))
        throw new Problem('forbidden', 'This route needs the scopes "decrypt" and "encrypt"');
      const call = await this.names.callOf(request, CIPHERTEXTS);
      return this.answer(reply, call, () => this.transit.rewrap(call));
    }

    @Write(['hmac/:name', 'hmac/:name/:algorithm'])
    @Permit('Hash values for exact-match search', { scope: 'index', audit: 'blind-index' })
    async hmac(@Req() request: FastifyRequest, @Res() reply: FastifyReply): Promise<void> {
      const call = await this.names.callOf(request, INPUTS);
      return this.answer(reply, call, () => this.hmacs.make(call, algorithmOf(request, call)));
    }

    @Write(['verify/:name', 'verify/:name/:algorithm'])
    @Permit('Check HMACs', { scope: 'index', audit: 'blind-index' })
    async verify(@Req() request: FastifyRequest, @Res() reply: FastifyReply): Promise<void> {
      const call = await this.names.callOf(request, HMACS);
      if (!(call.batch ?? [call.fields]).some((item) => isFields(item) && !isUnset(item.hmac)))
        throw new Problem(
          'not_found',
          'fieldkey verifies only an hmac, with its input; for signatures, use Vault or a KMS',
        );
      const algorithm = algorithmOf(request, call, optionalText(call.fields, 'hash_algorithm'));
      return this.answer(reply, call, () => this.hmacs.verify(call, algorithm));
    }

    @Write('datakey/:kind/:name')
    @Permit('Make a random key and encrypt it', { scope: 'encrypt', audit: 'encrypt' })
    async dataKey(@Req() request: FastifyRequest, @Res() reply: FastifyReply): Promise<void> {
      const { kind } = request.params as { kind: string };
      if (kind !== 'plaintext' && kind !== 'wrapped')
        throw new Problem('invalid_request', 'Use datakey/plaintext/NAME or datakey/wrapped/NAME');
      const call = await this.names.callOf(request, DATA_KEY);
      const { plaintext, ...sealed } = await this.transit.dataKey(call);
      sendData(reply, kind === 'plaintext' ? { ...sealed, plaintext } : sealed, call);
    }

    private async answer(
      reply: FastifyReply,
      call: Call,
      run: () => Promise<Item<object>[]>,
    ): Promise<void> {
      const partialStatus = partialFailureStatus(call);
      const results = await run();
      if (!call.batch) {
        if (results[0] instanceof Problem) throw results[0];
        return sendData(reply, results[0] as object, call);
      }
      // Items that never reached the cipher service go on record like any other refusal.
      const operation = reply.request.permission?.audit as Operation;
      const events = results
        .filter((result): result is Problem => result instanceof Problem && !result.recorded)
        .map(({ code }) => ({ origin: call.origin, operation, outcome: code }));
      await this.commit.append(events);
      sendBatch(reply, call, results, partialStatus);
    }
  }
  return TransitController;
}

function algorithmOf(request: FastifyRequest, call: Call, preferred?: string): string | undefined {
  const { algorithm } = request.params as { algorithm?: string };
  return [algorithm, preferred, optionalText(call.fields, 'algorithm')].find(Boolean);
}

/** Vault takes POST and PUT alike, and Nest binds a method to one verb. */
export function transitControllersAt(paths: string[]): Type[] {
  return [Post, Put].map((Write) => controllerFor(Write, paths));
}

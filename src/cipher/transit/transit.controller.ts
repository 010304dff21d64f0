import { Controller, Post, Put, Req, Res, type Type } from '@nestjs/common';
import { ApiExcludeController } from '@nestjs/swagger';
import type { FastifyReply, FastifyRequest } from 'fastify';
import type { ClientCaller } from '../../common/access/caller';
import type { Operation } from '../../common/access/operations';
import { Permit } from '../../common/access/permission';
import { invalid, Problem } from '../../common/base/errors';
import { VAULT_PREFIX } from '../../common/http/vault-wire';
import { SharedCommit } from '../commit/shared-commit';
import { partialFailureStatus, sendBatch, sendData } from './answer';
import { BINDING_FIELDS } from './binding';
import { Call, type Item, type KnownFields } from './call';
import { optionalText } from './fields';
import { checkKeyType } from './key-description';
import { TransitService } from './transit.service';

const PLAINTEXTS: KnownFields = { item: ['plaintext', ...BINDING_FIELDS], call: ['type'] };
const CIPHERTEXTS: KnownFields = { item: ['ciphertext', ...BINDING_FIELDS] };
const INPUTS: KnownFields = { item: ['input'], call: ['algorithm'] };
const DATA_KEY: KnownFields = { call: ['bits', ...BINDING_FIELDS] };

const HMAC_ALGORITHM = 'sha2-256';

function controllerFor(Write: typeof Post): Type {
  @ApiExcludeController()
  @Controller(`${VAULT_PREFIX}/transit`)
  class TransitController {
    constructor(
      private readonly transit: TransitService,
      private readonly commit: SharedCommit,
    ) {}

    @Write('encrypt/:name')
    @Permit('Encrypt values, each under a key of its own', { scope: 'encrypt', audit: 'encrypt' })
    encrypt(@Req() request: FastifyRequest, @Res() reply: FastifyReply): Promise<void> {
      const call = new Call(request, PLAINTEXTS);
      checkKeyType(call);
      return this.answer(reply, call, () => this.transit.encrypt(call));
    }

    @Write('decrypt/:name')
    @Permit('Decrypt values', { scope: 'decrypt', audit: 'decrypt' })
    decrypt(@Req() request: FastifyRequest, @Res() reply: FastifyReply): Promise<void> {
      const call = new Call(request, CIPHERTEXTS);
      return this.answer(reply, call, () => this.transit.decrypt(call));
    }

    @Write('rewrap/:name')
    @Permit('Move values to new keys', { scope: 'decrypt', audit: 'decrypt' })
    rewrap(@Req() request: FastifyRequest, @Res() reply: FastifyReply): Promise<void> {
      if (!(request.caller as ClientCaller).scopes.includes('encrypt'))
        throw new Problem('forbidden', 'This route needs the scopes "decrypt" and "encrypt"');
      const call = new Call(request, CIPHERTEXTS);
      return this.answer(reply, call, () => this.transit.rewrap(call));
    }

    @Write(['hmac/:name', 'hmac/:name/:algorithm'])
    @Permit('Hash values for exact-match search', { scope: 'index', audit: 'blind-index' })
    hmac(@Req() request: FastifyRequest, @Res() reply: FastifyReply): Promise<void> {
      const call = new Call(request, INPUTS);
      const { algorithm = optionalText(call.fields, 'algorithm') } = request.params as {
        algorithm?: string;
      };
      if (algorithm && algorithm !== HMAC_ALGORITHM)
        throw invalid('algorithm', `must be ${HMAC_ALGORITHM}`);
      return this.answer(reply, call, () => this.transit.hmac(call));
    }

    @Write('datakey/:kind/:name')
    @Permit('Make a random key and encrypt it', { scope: 'encrypt', audit: 'encrypt' })
    async dataKey(@Req() request: FastifyRequest, @Res() reply: FastifyReply): Promise<void> {
      const { kind } = request.params as { kind: string };
      if (kind !== 'plaintext' && kind !== 'wrapped')
        throw new Problem('invalid_request', 'Use datakey/plaintext/NAME or datakey/wrapped/NAME');
      const call = new Call(request, DATA_KEY);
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

/** Vault takes POST and PUT alike, and Nest binds a method to one verb. */
export const TRANSIT_CONTROLLERS = [Post, Put].map(controllerFor);

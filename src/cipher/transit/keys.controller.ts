import { Controller, Get, Post, Put, Req, Res, type Type } from '@nestjs/common';
import { ApiExcludeController } from '@nestjs/swagger';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { Permit } from '../../common/access/permission';
import { sendData } from './answer';
import type { Call } from './call';
import { ImportedKeys, liveOf, numbersOf } from './imported-keys';
import { checkNewKey, describeKey, KEY_SHAPE } from './key-description';
import { TransitNames } from './transit-names';

/** Clients read or create a key before they encrypt. Neither changes anything. */
export function keysControllerAt(paths: string[]): Type {
  @ApiExcludeController()
  @Controller(paths)
  class KeysController {
    constructor(
      private readonly names: TransitNames,
      private readonly imported: ImportedKeys,
    ) {}

    @Get('keys/:name')
    @Permit('Describe a name', { scope: 'any' })
    async readKey(@Req() request: FastifyRequest, @Res() reply: FastifyReply): Promise<void> {
      sendData(reply, await this.describe(await this.names.callOf(request, KEY_SHAPE)));
    }

    @Post('keys/:name')
    @Permit('Check a name and its options', { scope: 'any' })
    async createKey(@Req() request: FastifyRequest, @Res() reply: FastifyReply): Promise<void> {
      const call = await this.names.callOf(request, KEY_SHAPE);
      checkNewKey(call);
      sendData(reply, await this.describe(call), call);
    }

    @Put('keys/:name')
    @Permit('Check a name and its options', { scope: 'any' })
    putKey(@Req() request: FastifyRequest, @Res() reply: FastifyReply): Promise<void> {
      return this.createKey(request, reply);
    }

    private async describe(call: Call): Promise<object> {
      const { origin, name, description } = call;
      const versions = description ? await this.imported.versions(origin.namespace, name) : [];
      return describeKey(call, numbersOf(liveOf(versions)));
    }
  }
  return KeysController;
}

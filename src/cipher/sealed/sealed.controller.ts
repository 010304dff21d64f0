import { Body, Controller, HttpCode, Post, Req, type StreamableFile } from '@nestjs/common';
import { ApiOkResponse, ApiTags } from '@nestjs/swagger';
import type { FastifyRequest } from 'fastify';
import type { ClientCaller } from '../../common/access/caller';
import { Permit } from '../../common/access/permission';
import { originOf } from '../../common/access/request-parameters';
import { DecryptedBatch } from '../cipher.dto';
import { assertBatchCanReturn, writeValues } from '../payload';
import { LeaseRequest, Leases, OpenRequest, SealedValues, SealRequest } from './sealed.dto';
import { SealedService } from './sealed.service';

const requesterOf = (request: FastifyRequest) => ({
  origin: originOf(request),
  client: request.caller as ClientCaller,
});

@ApiTags('cipher')
@Controller()
export class SealedController {
  constructor(private readonly sealed: SealedService) {}

  @Post('seal')
  @HttpCode(200)
  @Permit("Encrypt values under their subjects' keys, all or none", {
    scope: 'encrypt',
    checksCategories: true,
    audit: 'seal',
  })
  @ApiOkResponse({ type: SealedValues })
  async seal(@Req() request: FastifyRequest, @Body() body: SealRequest): Promise<SealedValues> {
    assertBatchCanReturn(body.items);
    return { results: await this.sealed.seal(requesterOf(request), body) };
  }

  @Post('open')
  @HttpCode(200)
  @Permit('Decrypt sealed values', { scope: 'decrypt', checksCategories: true, audit: 'open' })
  @ApiOkResponse({ type: DecryptedBatch })
  async open(
    @Req() request: FastifyRequest,
    @Body() body: OpenRequest,
  ): Promise<DecryptedBatch | StreamableFile> {
    return writeValues(await this.sealed.open(requesterOf(request), body));
  }

  @Post('leases')
  @HttpCode(200)
  @Permit("Hand out subject keys, to seal and open in the caller's process", {
    scope: 'lease',
    checksCategories: true,
    audit: 'lease',
  })
  @ApiOkResponse({ type: Leases })
  lease(@Req() request: FastifyRequest, @Body() body: LeaseRequest): Promise<Leases> {
    return this.sealed.lease(requesterOf(request), body);
  }
}

import { Body, Controller, HttpCode, Post, Req, type StreamableFile } from '@nestjs/common';
import { ApiOkResponse, ApiTags } from '@nestjs/swagger';
import type { FastifyRequest } from 'fastify';
import { Permit } from '../common/access/permission';
import { originOf } from '../common/access/request-parameters';
import { Problem } from '../common/base/errors';
import {
  BlindIndexes,
  BlindIndexRequest,
  DecryptBatchRequest,
  Decrypted,
  DecryptedBatch,
  DecryptRequest,
  EncryptBatchRequest,
  Encrypted,
  EncryptedBatch,
  EncryptRequest,
} from './cipher.dto';
import { CipherService } from './cipher.service';
import { assertBatchCanReturn, writeValues } from './payload';

@ApiTags('cipher')
@Controller()
export class CipherController {
  constructor(private readonly cipher: CipherService) {}

  @Post('encrypt')
  @HttpCode(200)
  @Permit('Encrypt a value under a key of its own', { scope: 'encrypt', audit: 'encrypt' })
  @ApiOkResponse({ type: Encrypted })
  async encrypt(@Req() request: FastifyRequest, @Body() body: EncryptRequest): Promise<Encrypted> {
    const [result] = await this.cipher.encrypt(originOf(request), [body], () => '');
    return result as Encrypted;
  }

  @Post('decrypt')
  @HttpCode(200)
  @Permit('Decrypt a value', { scope: 'decrypt', audit: 'decrypt' })
  @ApiOkResponse({ type: Decrypted })
  async decrypt(@Req() request: FastifyRequest, @Body() body: DecryptRequest): Promise<Decrypted> {
    const [result] = await this.cipher.decrypt(originOf(request), [body]);
    if (result instanceof Problem) throw result;
    return { data: result as string };
  }

  @Post('encrypt/batch')
  @HttpCode(200)
  @Permit('Encrypt many values, all or none', { scope: 'encrypt', audit: 'encrypt' })
  @ApiOkResponse({ type: EncryptedBatch })
  async encryptBatch(
    @Req() request: FastifyRequest,
    @Body() { items }: EncryptBatchRequest,
  ): Promise<EncryptedBatch> {
    assertBatchCanReturn(items);
    return { results: await this.cipher.encrypt(originOf(request), items) };
  }

  @Post('decrypt/batch')
  @HttpCode(200)
  @Permit('Decrypt many values', { scope: 'decrypt', audit: 'decrypt' })
  @ApiOkResponse({ type: DecryptedBatch })
  async decryptBatch(
    @Req() request: FastifyRequest,
    @Body() { items }: DecryptBatchRequest,
  ): Promise<DecryptedBatch | StreamableFile> {
    return writeValues(await this.cipher.decrypt(originOf(request), items));
  }

  @Post('blind-index')
  @HttpCode(200)
  @Permit('Hash values for exact-match search', { scope: 'index', audit: 'blind-index' })
  @ApiOkResponse({ type: BlindIndexes })
  async blindIndex(
    @Req() request: FastifyRequest,
    @Body() body: BlindIndexRequest,
  ): Promise<BlindIndexes> {
    return { results: await this.cipher.blindIndex(originOf(request), body) };
  }
}

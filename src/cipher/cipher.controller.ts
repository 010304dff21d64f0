import { Body, Controller, HttpCode, Post } from '@nestjs/common';
import { ApiOkResponse, ApiTags } from '@nestjs/swagger';
import { OriginOf, Permit } from '../access/permission';
import type { ClientOrigin } from '../audit/audit-event';
import { Problem } from '../platform/errors';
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
  Shredded,
  ShredRequest,
} from './cipher.dto';
import { CipherService } from './cipher.service';
import { assertBatchCanReturn } from './payload';
import { Shredder } from './shredder';

@ApiTags('cipher')
@Controller()
export class CipherController {
  constructor(
    private readonly cipher: CipherService,
    private readonly shredder: Shredder,
  ) {}

  @Post('encrypt')
  @HttpCode(200)
  @Permit('Encrypt a value under a key of its own', { scope: 'encrypt', audit: 'encrypt' })
  @ApiOkResponse({ type: Encrypted })
  async encrypt(
    @OriginOf() origin: ClientOrigin,
    @Body() body: EncryptRequest,
  ): Promise<Encrypted> {
    const [result] = await this.cipher.encrypt(origin, [body], () => 'data');
    return result as Encrypted;
  }

  @Post('decrypt')
  @HttpCode(200)
  @Permit('Decrypt a value', { scope: 'decrypt', audit: 'decrypt' })
  @ApiOkResponse({ type: Decrypted })
  async decrypt(
    @OriginOf() origin: ClientOrigin,
    @Body() body: DecryptRequest,
  ): Promise<Decrypted> {
    const [result] = await this.cipher.decrypt(origin, [body]);
    if (result instanceof Problem) throw result;
    return { data: result as string };
  }

  @Post('encrypt/batch')
  @HttpCode(200)
  @Permit('Encrypt many values, all or none', { scope: 'encrypt', audit: 'encrypt' })
  @ApiOkResponse({ type: EncryptedBatch })
  async encryptBatch(
    @OriginOf() origin: ClientOrigin,
    @Body() { items }: EncryptBatchRequest,
  ): Promise<EncryptedBatch> {
    assertBatchCanReturn(items);
    return { results: await this.cipher.encrypt(origin, items) };
  }

  @Post('decrypt/batch')
  @HttpCode(200)
  @Permit('Decrypt many values', { scope: 'decrypt', audit: 'decrypt' })
  @ApiOkResponse({ type: DecryptedBatch })
  async decryptBatch(
    @OriginOf() origin: ClientOrigin,
    @Body() { items }: DecryptBatchRequest,
  ): Promise<DecryptedBatch> {
    const results = (await this.cipher.decrypt(origin, items)).map((result) =>
      result instanceof Problem
        ? { error: { code: result.code, detail: result.detail } }
        : { data: result },
    );
    return { results };
  }

  @Post('shred')
  @HttpCode(200)
  @Permit('Destroy keys for good', { scope: 'shred', audit: 'shred' })
  @ApiOkResponse({ type: Shredded })
  async shred(@OriginOf() origin: ClientOrigin, @Body() body: ShredRequest): Promise<Shredded> {
    return { shredded: await this.shredder.shred(origin, body) };
  }

  @Post('blind-index')
  @HttpCode(200)
  @Permit('Hash values for exact-match search', { scope: 'index', audit: 'blind-index' })
  @ApiOkResponse({ type: BlindIndexes })
  async blindIndex(
    @OriginOf() origin: ClientOrigin,
    @Body() body: BlindIndexRequest,
  ): Promise<BlindIndexes> {
    return { results: await this.cipher.blindIndex(origin, body) };
  }
}

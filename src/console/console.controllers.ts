import { Controller, Get, Param, Res } from '@nestjs/common';
import { ApiExcludeController } from '@nestjs/swagger';
import type { FastifyReply } from 'fastify';
import { readdirSync } from 'node:fs';
import { extname, join } from 'node:path';
import { Permit } from '../common/access/permission';
import { PACKAGE_ROOT } from '../common/base/package';
import { Assets } from '../common/http/asset';
import { Accounts } from '../users/login/accounts';

const FOLDERS = [
  join(PACKAGE_ROOT, 'assets', 'console'),
  join(PACKAGE_ROOT, 'dist', 'src', 'console', 'browser'),
];

const POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
].join('; ');

@ApiExcludeController()
@Controller('console')
export class ConsoleController {
  private readonly files = pageFiles();

  constructor(private readonly accounts: Accounts) {}

  @Get('status')
  @Permit('Whether the first admin is still to be made', { open: true })
  async status(): Promise<{ hasAdmin: boolean }> {
    return { hasAdmin: (await this.accounts.admins()).length > 0 };
  }

  @Get()
  @Permit('The user console', { open: true })
  page(@Res() reply: FastifyReply): Promise<void> {
    return this.files.send(reply, 'index.html');
  }
}

@ApiExcludeController()
@Controller('console/audit')
export class AuditPageController {
  private readonly files = pageFiles('audit');

  @Get(['', ':file'])
  @Permit('The audit page', { open: true })
  page(@Res() reply: FastifyReply, @Param('file') file = 'index.html'): Promise<void> {
    return this.files.send(reply, file);
  }
}

/** Both pages load these, so either service has them. */
@ApiExcludeController()
@Controller('console')
export class FilesController {
  private readonly files = pageFiles();

  @Get(':file')
  @Permit('A style or script of the console', { open: true })
  file(@Res() reply: FastifyReply, @Param('file') file: string): Promise<void> {
    return this.files.send(reply, file);
  }
}

/** The markup, styles and scripts that are served under /console/`subfolder`. */
function pageFiles(subfolder = ''): Assets {
  const paths = FOLDERS.map((folder) => join(folder, subfolder)).flatMap((folder) =>
    readdirSync(folder)
      .filter((name) => extname(name))
      .map((name) => [name, join(folder, name)] as const),
  );
  return new Assets(new Map(paths), POLICY);
}

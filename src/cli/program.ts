import './reload-signal';
import 'reflect-metadata';
import { Command } from 'commander';
import { setFlagsFromString } from 'node:v8';
import { VERSION } from '../common/base/package';
import { addAdminCommands } from './admin';
import { addApplyCommand } from './apply';
import { addAuditCommands } from './audit';
import { addBackupCommands } from './backup';
import { addClientCommands } from './client';
import { addErasureCommands } from './erasure';
import { addExportCommands } from './export';
import { explainFailure } from './failure';
import { addHoldCommands } from './hold';
import { addImportCommands } from './import';
import { addKeysCommands } from './keys';
import { addMigrateCommand } from './migrate';
import { addNamespaceCommands } from './namespace';
import { addRootCommands } from './root';
import { addServeCommand } from './serve';
import { addStoreCommands } from './store';
import { addTransitKeyCommands } from './transit-key';

export function createProgram(): Command {
  const program = new Command('fieldkey')
    .description(
      'Field encryption with one key per value. Settings come from FIELDKEY_* variables.',
    )
    .version(VERSION);

  addServeCommand(program);
  addMigrateCommand(program);
  addApplyCommand(program);
  addClientCommands(program);
  addAdminCommands(program);
  addKeysCommands(program);
  addRootCommands(program);
  addNamespaceCommands(program);
  addErasureCommands(program);
  addHoldCommands(program);
  addAuditCommands(program);
  addBackupCommands(program);
  addStoreCommands(program);
  addImportCommands(program);
  addTransitKeyCommands(program);
  addExportCommands(program);
  return program;
}

export function runCommandLine(): void {
  // On a large machine V8 lets garbage grow to three times the live heap, past our memory budgets.
  setFlagsFromString('--heap-growing-percent=30');
  process.once('beforeExit', failAsUnfinished);
  void createProgram()
    .parseAsync()
    .catch((error: unknown) => fail(explainFailure(error)))
    .finally(() => process.off('beforeExit', failAsUnfinished));
}

// Node ends with status 0 when all that is left is a promise that will never settle.
function failAsUnfinished(): void {
  fail('the command stopped before it had finished; check its database, and run it again');
}

function fail(message: string): void {
  process.stderr.write(`fieldkey: ${message}\n`);
  process.exitCode = 1;
}

import { InvalidArgumentError, Option } from 'commander';
import { OperatorError } from '../common/base/errors';
import { parseWholeNumber } from '../common/base/text';
import { parseTime, TIME_FORMAT } from '../common/base/time';
import { readSecretFile } from '../common/files/setting-file';

export function onlyOption(description: string): Option {
  return new Option('--only <side>', description).choices(['cipher', 'users']);
}

export function wholeNumber(min: number, max: number): (text: string) => number {
  return (text) => {
    const number = parseWholeNumber(text, min, max);
    if (number !== undefined) return number;
    throw new InvalidArgumentError(`Give a whole number from ${min} to ${max}.`);
  };
}

export function time(text: string): number {
  const parsed = parseTime(text);
  if (parsed === undefined) throw new InvalidArgumentError(`Give ${TIME_FORMAT}.`);
  return parsed;
}

/** The argument, or with `@FILE` what that file holds: other users can see a command line. */
export function secretArgument(text: string, flag: string): string {
  if (text.trim() === '') throw new OperatorError(`${flag} is empty; give it a value`);
  return text.startsWith('@') ? readSecretFile(text.slice(1), flag) : text;
}

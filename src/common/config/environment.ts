import { OperatorError } from '../base/errors';
import { parseWholeNumber } from '../base/text';
import { readDotEnv, readSecretFile } from '../files/setting-file';

type Variables = Record<string, string | undefined>;

const SERVICE_ADDRESS = /^(tcp|udp|sctp):\/\//;
const ABOUT_A_SERVICE = /_(SERVICE_(HOST|PORT(_\w+)?)|PORT_\d+_(TCP|UDP|SCTP)(_[A-Z]+)?)$/;

/** Typed access to variables. Messages name the variable, never its value, which may be secret. */
export class Environment {
  private readonly known = new Set<string>();

  constructor(private readonly variables: Variables) {}

  /** The process's variables, on top of those of a `.env` file in the working directory. */
  static load(): Environment {
    return new Environment({ ...readDotEnv(), ...withoutServiceLinks(process.env) });
  }

  text(name: string): string | undefined {
    this.known.add(name);
    return this.variables[name]?.trim() || undefined;
  }

  /** A secret given directly or as NAME_FILE. The file is read when the result is called. */
  secret(name: string): (() => string) | undefined {
    const value = this.text(name);
    const file = this.text(`${name}_FILE`);
    if (value !== undefined && file !== undefined)
      throw new OperatorError(`${name} and ${name}_FILE are both set; keep one`);
    if (file !== undefined) return () => readSecretFile(file, `${name}_FILE`);
    return value === undefined ? undefined : () => value;
  }

  integer(name: string, min: number, max: number): number | undefined {
    const text = this.text(name);
    if (text === undefined) return undefined;
    const number = parseWholeNumber(text, min, max);
    if (number !== undefined) return number;
    throw new OperatorError(`${name} is not valid; set it to a whole number from ${min} to ${max}`);
  }

  choice<Choice extends string>(name: string, choices: readonly Choice[]): Choice | undefined {
    const text = this.text(name) as Choice | undefined;
    if (text !== undefined && !choices.includes(text))
      throw new OperatorError(`${name} is not valid; set it to one of ${choices.join(', ')}`);
    return text;
  }

  /** Names with our prefix that nothing asked for: most likely misspelt. */
  unusedNames(): string[] {
    return Object.keys(this.variables).filter(
      (name) => name.startsWith('FIELDKEY_') && !this.known.has(name),
    );
  }
}

/** Kubernetes gives each pod variables such as FIELDKEY_PORT=tcp://… for a Service of that name. */
function withoutServiceLinks(variables: NodeJS.ProcessEnv): NodeJS.ProcessEnv {
  const isLink = (name: string, value = '') =>
    ABOUT_A_SERVICE.test(name) || (name.endsWith('_PORT') && SERVICE_ADDRESS.test(value));
  return Object.fromEntries(Object.entries(variables).filter((entry) => !isLink(...entry)));
}

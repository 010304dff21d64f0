import { statSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { errorCodeOf, OperatorError } from '../../../common/base/errors';
import { Outage } from './outage';

// What an error of the AWS SDK means. Its message is matched, but never printed.

type AwsError = Error & { $metadata?: { httpStatusCode?: number } };

const TRANSIENT =
  /^(Throttling|KeyUnavailable|DependencyTimeout|KMSInternal|IDPCommunication|Abort|Timeout)/;
const CLOCK_SKEW = /RequestTimeTooSkewed|RequestExpired|Signature (expired|not yet current)/;
const WRONG_CLOCK = "this machine's clock is too far from AWS's; set it right";
const NO_CREDENTIALS = 'no AWS credentials were found';

const KMS_CURES: [RegExp, string][] = [
  [/^AccessDenied/, 'permission denied; allow kms:Encrypt and kms:Decrypt on the key'],
  [/^(NotFound|InvalidArn)/, 'there is no such key; check its id, account and region'],
  [/^(Disabled|KMSInvalidState)/, 'the key is disabled or awaits deletion; enable it'],
  [/^InvalidKeyUsage/, 'use a symmetric encryption key'],
  [/Credentials|Token|Signature|Client/, 'the AWS credentials are missing, wrong or expired'],
];

const STS_CURES: [RegExp, string][] = [
  [/^AccessDenied/, 'the role may not be assumed; check its ARN and its trust policy'],
  [/^ExpiredToken/, 'the identity token or the source credentials have expired'],
  [
    /^(InvalidIdentityToken|IDPRejectedClaim)/,
    "the identity token is not accepted; check its audience, and the account's OIDC provider",
  ],
  [/^RegionDisabled/, 'STS is turned off in this region'],
  [/Token|Signature/, 'the credentials with which the role is assumed are wrong'],
];

export function explainKmsError(label: string, error: AwsError): OperatorError {
  const reason = passingReason(error);
  if (reason) return new Outage(label, reason);
  const cure = cureOf(error, KMS_CURES) ?? 'check the URL and the certificate of its endpoint';
  return new OperatorError(`AWS KMS refused the root key ${label} (${nameOf(error)}): ${cure}`);
}

/** For a failure before KMS was asked. */
export function explainCredentialsError(label: string, error: AwsError): OperatorError {
  const reason = passingReason(error);
  if (reason)
    return new Outage(
      label,
      `fetching AWS credentials: ${reason}`,
      reason === 'ENOENT'
        ? 'check that the token file for the AWS credentials exists'
        : 'check that STS, or whatever gives the credentials, is reachable',
    );
  if (error.$metadata?.httpStatusCode)
    return new OperatorError(
      `AWS STS refused credentials for the root key ${label} (${nameOf(error)}): ${cureOf(error, STS_CURES) ?? "check the role's ARN and the STS endpoint"}`,
    );
  if (!error.name.endsWith('ProviderError'))
    return new OperatorError(
      `cannot fetch AWS credentials for the root key ${label} (${nameOf(error)}): check the AWS settings, and the certificate of the STS endpoint`,
    );
  // The SDK says the same of an agent that is away as of one that was never set up.
  return mayHaveCredentialAgent()
    ? new Outage(label, NO_CREDENTIALS, 'check that they are set up, and that their source answers')
    : new OperatorError(`cannot use the root key ${label}: ${NO_CREDENTIALS}; set them up`);
}

function passingReason(error: AwsError): string | undefined {
  const [status = 0, code] = [error.$metadata?.httpStatusCode, errorCodeOf(error)];
  if (/^E[A-Z_]+$/.test(code) && !/CERT|TLS|SSL/.test(code)) return code;
  if (error.name === 'AbortError') return 'no answer';
  if (TRANSIENT.test(error.name)) return error.name;
  return status >= 500 || status === 429 ? `HTTP ${status}` : undefined;
}

function cureOf({ name, message }: AwsError, cures: [RegExp, string][]): string | undefined {
  if (CLOCK_SKEW.test(`${name} ${message}`)) return WRONG_CLOCK;
  return cures.find(([names]) => names.test(name))?.[1];
}

function nameOf(error: AwsError): string {
  return error.name === 'Error' ? errorCodeOf(error) : error.name;
}

/** A container's agent, the instance's metadata, or a process or login named in a profile. */
function mayHaveCredentialAgent(): boolean {
  const { env } = process;
  const config = env.AWS_CONFIG_FILE ?? join(homedir(), '.aws', 'config');
  return (
    Boolean(env.AWS_CONTAINER_CREDENTIALS_FULL_URI ?? env.AWS_CONTAINER_CREDENTIALS_RELATIVE_URI) ||
    ['', 'false'].includes(env.AWS_EC2_METADATA_DISABLED ?? '') ||
    Boolean(statSync(config, { throwIfNoEntry: false })?.size)
  );
}

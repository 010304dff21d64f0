import { Text } from '../../common/http/fields';

export class SignInStart {
  @Text('The name of an issuer', { maxCharacters: 64 }) issuer!: string;
  @Text("The page's own address", { maxCharacters: 2048 }) redirectUri!: string;
}

export class SignInFinish extends SignInStart {
  @Text('From the start', { maxCharacters: 128 }) verifier!: string;
  @Text('From the issuer', { maxCharacters: 8192 }) code!: string;
  @Text('Who the issuer says that it is', { optional: true, maxCharacters: 2048 }) iss?: string;
}

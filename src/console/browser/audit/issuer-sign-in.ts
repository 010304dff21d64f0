import { ApiError, request } from '../api.js';
import { fill, h, hint } from '../dom.js';
import { form } from '../form.js';
import { Explained, text, wordFor } from '../text.js';
import { explainToAuditor } from './words.js';

interface Login {
  client: string;
  namespace: string;
  token: string;
}

/** Kept in this tab while the browser is at the issuer. It holds no token. */
interface Pending {
  issuer: string;
  state: string;
  verifier: string;
}

const ROUTE = '/console/audit/sign-in';
const PENDING = 'fieldkey-sign-in';
const redirectUri = `${location.origin}/console/audit`;

const ENGLISH = {
  through: (issuer: string) => `Continue with ${issuer}`,
  choose: 'You may read more than one trail. Choose one.',
  errors: {
    foreign: 'This sign-in did not start in this tab. Start again.',
    declined: 'Your provider did not sign you in.',
    unauthenticated: 'The sign-in was refused. The service’s log says why.',
    forbidden: 'Your account may not read an audit trail.',
    rate_limited: 'Too many people are signing in. Try again in a moment.',
    unavailable: 'The sign-in provider or the service cannot be reached.',
  },
};

const CHINESE: typeof ENGLISH = {
  through: (issuer) => `通过 ${issuer} 继续`,
  choose: '您可以查看多份审计记录，请选择一份。',
  errors: {
    foreign: '此次登录不是在本标签页发起的，请重新开始。',
    declined: '身份提供方未允许您登录。',
    unauthenticated: '登录被拒绝，原因见服务日志。',
    forbidden: '您的账号无权查看审计记录。',
    rate_limited: '登录请求过多，请稍后再试。',
    unavailable: '无法连接身份提供方或服务。',
  },
};

const words = () => (text.locale === 'en' ? ENGLISH : CHINESE);

const offered = request<{ issuers: string[] }>('GET', ROUTE).then(
  ({ issuers }) => issuers,
  () => [],
);

/** What the browser came back with. It is dropped once used, so that signing out leaves no token. */
let outcome: Promise<{ logins?: Login[]; error?: unknown }> | undefined = finish().then(
  (logins) => ({ logins }),
  (error: unknown) => ({ error }),
);

/** A button for each issuer that offers a sign-in. Empty if none does. */
export function issuerSignIn(signIn: (token: string) => Promise<void>): HTMLElement {
  const box = h('div', { className: 'first-admin' });
  const use = ({ token }: Login) => {
    outcome = undefined;
    return signIn(token);
  };
  const offer = async (error?: unknown) => {
    const buttons = (await offered).map((name) =>
      form(words().through(name), () => start(name).catch(inOwnWords)),
    );
    const alert = h('p', { className: 'error', role: 'alert' }, explain(error));
    fill(box, error !== undefined && alert, ...buttons);
  };
  void Promise.resolve(outcome).then(async ({ logins = [], error } = {}) => {
    const [only] = logins;
    if (!only) return offer(error);
    if (logins.length === 1) return use(only).catch(offer);
    const choices = logins.map((login) =>
      form(`${login.namespace} (${login.client})`, () => use(login).catch(inOwnWords)),
    );
    fill(box, hint(words().choose), ...choices);
    // Or the Back button could bring the choice back, for someone else to make.
    const forget = () => {
      outcome = undefined;
      void offer();
    };
    addEventListener('pagehide', forget, { once: true });
  });
  return box;
}

async function start(issuer: string): Promise<void> {
  type Started = Omit<Pending, 'issuer'> & { url: string };
  const { url, ...kept } = await request<Started>('POST', `${ROUTE}/start`, {
    issuer,
    redirectUri,
  });
  sessionStorage.setItem(PENDING, JSON.stringify({ issuer, ...kept }));
  location.assign(url);
}

async function finish(): Promise<Login[]> {
  const query = new URLSearchParams(location.search);
  if (!query.has('state')) return [];
  history.replaceState(null, '', location.pathname);
  const pending = JSON.parse(sessionStorage.getItem(PENDING) ?? 'null') as Pending | null;
  sessionStorage.removeItem(PENDING);
  if (!pending || pending.state !== query.get('state')) throw new ApiError('foreign');
  const [code, iss] = [query.get('code'), query.get('iss') ?? undefined];
  if (!code) throw new ApiError('declined');
  const body = { issuer: pending.issuer, verifier: pending.verifier, redirectUri, code, iss };
  return (await request<{ logins: Login[] }>('POST', `${ROUTE}/finish`, body)).logins;
}

function explain(error: unknown): string {
  return (
    (error instanceof ApiError && wordFor(words().errors, error.code)) || explainToAuditor(error)
  );
}

function inOwnWords(error: unknown): never {
  throw new Explained(explain(error));
}

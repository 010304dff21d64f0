import { button, h, hint, notice } from '../dom.js';
import { field, form } from '../form.js';
import { drawFrame } from '../frame.js';
import { Explained } from '../text.js';
import { activityView } from './activity-view.js';
import { Auditor } from './auditor.js';
import { issuerSignIn } from './issuer-sign-in.js';
import { exposureView } from './exposure-view.js';
import { choices } from './parts.js';
import { Navigation } from './state.js';
import { subjectView } from './subject-view.js';
import { explainToAuditor, words } from './words.js';

type Ending = keyof ReturnType<typeof words>['endings'];

let auditor: Auditor | undefined;
const navigation = new Navigation(render);
const VIEWS = { activity: activityView, subject: subjectView, exposure: exposureView };

async function signIn(token: string): Promise<void> {
  auditor = await Auditor.signIn(token.trim(), (revoked) => {
    if (revoked === auditor) signOut('revoked');
  });
  render();
}

function inOwnWords(error: unknown): never {
  throw new Explained(explainToAuditor(error));
}

function signOut(ending: Ending): void {
  auditor = undefined;
  navigation.forget();
  render(ending);
}

function signInView(ending?: Ending): HTMLElement {
  const { signIn: label, token, tokenHint, makeToken, endings } = words();
  return h(
    'section',
    { className: 'card login' },
    h('h2', {}, label),
    ending && notice(endings[ending]),
    form(
      label,
      (values) => signIn(values.token ?? '').catch(inOwnWords),
      field(token, 'token', { type: 'password' }, tokenHint),
    ),
    issuerSignIn(signIn),
    h(
      'div',
      { className: 'first-admin' },
      hint(makeToken),
      h('code', {}, 'fieldkey client create NAME --scopes audit --namespace NAMESPACE'),
    ),
  );
}

function trailView(signedIn: Auditor): HTMLElement {
  const { view } = navigation.state;
  const views = choices(words().views, view, (view) => navigation.go({ view }));
  const namespace = h('p', {}, `${words().namespace} `, h('strong', {}, signedIn.namespace));
  return h(
    'div',
    { className: 'trail', ...(view === 'activity' && { tabIndex: -1 }) },
    h('nav', { className: 'card-head' }, views, namespace),
    VIEWS[view](signedIn, navigation),
  );
}

function render(ending?: Ending): void {
  const { title, section, signOut: label } = words();
  const leave = auditor && button(label, () => signOut('signedOut'));
  const redraw = () => keepingWhatIsTyped(() => render(ending));
  const content = auditor ? trailView(auditor) : signInView(ending);
  drawFrame({ title, section, who: auditor?.client, leave, redraw }, content);
}

function keepingWhatIsTyped(redraw: () => void): void {
  const inputs = () => document.querySelectorAll<HTMLInputElement>(':is(input, select)[name]');
  const typed = new Map(Array.from(inputs(), ({ name, value }) => [name, value]));
  redraw();
  inputs().forEach((input) => {
    input.value = typed.get(input.name) ?? input.value;
    input.dispatchEvent(new Event('input', { bubbles: true }));
  });
}

// Or the Back button could bring the page back as it was, signed in.
addEventListener('pagehide', () => auditor && signOut('signedOut'));
render();

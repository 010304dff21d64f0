import { button, h, hint, notice } from '../dom.js';
import { field, form } from '../form.js';
import { drawFrame } from '../frame.js';
import { Explained } from '../text.js';
import { activityView } from './activity-view.js';
import { Auditor } from './auditor.js';
import { issuerSignIn } from './issuer-sign-in.js';
import { choices } from './parts.js';
import { firstState, type State } from './state.js';
import { subjectView } from './subject-view.js';
import { explainToAuditor, words } from './words.js';

type Ending = keyof ReturnType<typeof words>['endings'];

let auditor: Auditor | undefined;
let state = firstState();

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
  [auditor, state] = [undefined, firstState()];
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
  const go = (changes: Partial<State>) => {
    Object.assign(state, changes);
    render();
  };
  const views = choices(words().views, state.view, (view) => go({ view }));
  const view =
    state.view === 'activity'
      ? activityView(signedIn, state, go)
      : subjectView(signedIn, state, go);
  const namespace = h('p', {}, `${words().namespace} `, h('strong', {}, signedIn.namespace));
  return h(
    'div',
    { className: 'trail', ...(state.view === 'activity' && { tabIndex: -1 }) },
    h('nav', { className: 'card-head' }, views, namespace),
    view,
  );
}

function render(ending?: Ending): void {
  const { title, section, signOut: label } = words();
  const leave = auditor && button(label, () => signOut('signedOut'));
  const redraw = () => render(ending);
  const content = auditor ? trailView(auditor) : signInView(ending);
  drawFrame({ title, section, who: auditor?.client, leave, redraw }, content);
}

// Or the Back button could bring the page back as it was, signed in.
addEventListener('pagehide', () => auditor && signOut('signedOut'));
render();

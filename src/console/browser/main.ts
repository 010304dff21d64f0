import { adminView } from './admin-view.js';
import { button, fill, h } from './dom.js';
import { loginView } from './login-view.js';
import { recordView } from './record-view.js';
import { type Ending, Session } from './session.js';
import { switchLanguage, text } from './text.js';

let session: Session | undefined;

async function logIn(username: string, password: string): Promise<void> {
  session = await Session.start(username, password, (ending) => {
    session = undefined;
    render(ending);
  });
  render();
}

function content(ending?: Ending): HTMLElement {
  if (!session) return loginView(logIn, ending);
  return session.isAdmin ? adminView(session) : recordView(session, session.userId);
}

function render(ending?: Ending): void {
  document.documentElement.lang = text.locale;
  document.title = text.title;
  const language = button(text.otherLanguage, () => {
    switchLanguage();
    render(ending);
  });
  const main = h('main', {}, content(ending));
  fill(
    document.body,
    h(
      'header',
      {},
      h('h1', {}, h('img', { src: '/console/icon.svg', alt: '' }), 'fieldkey'),
      session && h('span', { className: 'hint' }, session.username),
      language,
      session && button(text.logOut, () => session?.logOut()),
    ),
    main,
  );
  main.querySelector<HTMLElement>('input, .record')?.focus();
}

// Or the Back button could bring the page back as it was, logged in.
addEventListener('pagehide', () => session?.logOut());
render();

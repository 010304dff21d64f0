import { adminView, type Place } from './admin-view.js';
import { button } from './dom.js';
import { drawFrame } from './frame.js';
import { loginView } from './login-view.js';
import { recordView } from './record-view.js';
import { type Ending, Session } from './session.js';
import { text } from './text.js';

let session: Session | undefined;
/** Outlives a change of language and an expired session, for the same admin only. */
let kept: { adminId: string; place: () => Place } | undefined;

async function logIn(username: string, password: string): Promise<void> {
  session = await Session.start(username, password, (ending) => {
    session = undefined;
    if (ending !== 'expired') kept = undefined;
    render(ending);
  });
  render();
}

function content(ending?: Ending): HTMLElement {
  if (!session) return loginView(logIn, ending);
  const { userId, isAdmin } = session;
  if (kept?.adminId !== userId) kept = undefined;
  if (!isAdmin) return recordView(session, userId);
  const { element, place } = adminView(session, kept?.place());
  kept = { adminId: userId, place };
  return element;
}

function render(ending?: Ending): void {
  const leave = session && button(text.logOut, () => session?.logOut());
  const redraw = () => render(ending);
  drawFrame({ title: text.title, who: session?.username, leave, redraw }, content(ending));
}

// Or the Back button could bring the page back as it was, logged in.
addEventListener('pagehide', () => {
  kept = undefined;
  session?.logOut();
});
render();

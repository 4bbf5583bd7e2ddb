export const STYLE = `
:root { color-scheme: light dark; --page: #f4f6f5; --card: #fff; --ink: #16211f; --faint: #586764; --line: #dbe2e0; --accent: #0b7568; --bad: #b3261e }
@media (prefers-color-scheme: dark) {
  :root { --page: #0e1413; --card: #1a2321; --ink: #e7eeec; --faint: #98a8a4; --line: #2c3836; --accent: #5fd6c5; --bad: #ffaaa3 }
}
* { box-sizing: border-box; margin: 0 }
body { max-width: 36rem; margin: auto; padding: 1.25rem 1rem 3rem; background: var(--page); color: var(--ink); font: 16px/1.45 system-ui, sans-serif; overflow-wrap: anywhere }
header a { font-weight: 600; text-decoration: none }
main, section { display: grid; grid-template-columns: minmax(0, 1fr); gap: .85rem }
section { padding: 1rem; border: 1px solid var(--line); border-radius: .75rem; background: var(--card) }
h1 { margin-top: .5rem; font-size: 1.6rem }
h2 { font-size: 1.05rem }
a { color: var(--accent) }
small { color: var(--faint) }
code { font-size: .8rem; word-break: break-all; user-select: all }
form { display: flex; gap: .5rem; align-items: center }
form > :is(code, span, input, select, label) { flex: 1; min-width: 0 }
form:has(label) { align-items: end }
label > * { width: 100% }
input, select, button, .button { min-height: 2.75rem; padding: .55rem .8rem; border: 1px solid var(--line); border-radius: .5rem; background: var(--card); color: inherit; font: inherit }
button { flex: none; color: var(--accent); cursor: pointer }
.button { background: var(--accent); color: var(--card); font-weight: 600; text-align: center; text-decoration: none }
.qr { width: 100%; max-width: 17rem; justify-self: center; background: #fff; shape-rendering: crispEdges }
[role=alert] { color: var(--bad) }
`;

/** Moves the sign-in page on when the app has confirmed. Without scripts, its link does the same. */
export const SIGN_IN_SCRIPT = `
const link = document.getElementById('finish');
const events = new EventSource(link.dataset.events);
for (const name of ['success', 'failed'])
  events.addEventListener(name, () => {
    events.close();
    location.replace(link.href);
  });
`;

import { Refusal } from '@waystation/observe';
import type { AdminOutcome, RoomOverview } from '../../admin/administration.js';
import { ROOM_MODES } from '../../settings.js';
import { type Html, html, qrCode } from '../html.js';

const MAX_ROWS = 200;
const DAY_MS = 86_400_000;

const hidden = (name: string, value: string): Html =>
  html`<input type="hidden" name="${name}" value="${value}" />`;

const button = (action: string, label: string): Html =>
  html`<button name="action" value="${action}">${label}</button>`;

export function adminPage(
  view: RoomOverview & { readonly modeIsFixed: boolean },
  formToken: string,
  last: AdminOutcome | Refusal | undefined,
): Html {
  const form = (...fields: Html[]): Html =>
    html`<form method="post" action="/admin">${hidden('csrf', formToken)}${fields}</form>`;
  const idRow = (id: string, ...buttons: Html[]): Html =>
    form(hidden('id', id), html`<code>${id}</code>`, ...buttons);
  const idField = (label: string): Html =>
    html`<input name="id" required aria-label="${label}" placeholder="@KEY.ed25519" autocapitalize="off" />`;
  const modes = ROOM_MODES.map((mode) => html`<option ${mode === view.mode && 'selected'}>${mode}</option>`);

  return html`${last && notice(last)}
    <section>
      <h2>Mode</h2>
      ${
        view.modeIsFixed
          ? html`<p>The settings fix it as ${view.mode}.</p>`
          : form(
              html`<select name="mode" aria-label="Mode">
                ${modes}
              </select>`,
              button('mode', 'Set'),
            )
      }
    </section>
    <section>
      <h2>Invites (${view.invites.length})</h2>
      ${form(
        html`<label>Uses <input name="uses" type="number" min="1" max="10000" value="1" required /></label>
          <label
            >Lasts
            <select name="lifeMs">
              <option value="${DAY_MS}">a day</option>
              <option value="${7 * DAY_MS}" selected>a week</option>
              <option value="${30 * DAY_MS}">30 days</option>
            </select></label
          >`,
        button('invite', 'Create'),
      )}
      ${rows(view.invites, ({ id, uses, expiresAtMs }) =>
        form(
          hidden('id', id),
          html`<span>${uses} left, until ${new Date(expiresAtMs).toISOString().slice(0, 10)}</span>`,
          button('revoke-invite', 'Revoke'),
        ),
      )}
    </section>
    <section>
      <h2>Members (${view.members.length})</h2>
      ${form(idField('Id to add'), button('add', 'Add'))}
      ${rows(view.members, (id) => idRow(id, button('remove', 'Remove'), button('ban', 'Ban')))}
    </section>
    <section>
      <h2>Banned (${view.banned.length})</h2>
      ${form(idField('Id to ban'), button('ban', 'Ban'))}
      ${rows(view.banned, (id) => idRow(id, button('unban', 'Unban')))}
    </section>
    <section>
      <h2>Aliases (${view.aliases.length})</h2>
      ${rows(view.aliases, ({ name, owner }) =>
        form(
          hidden('name', name),
          html`<span>${name}<br /><code>${owner}</code></span>`,
          button('revoke-alias', 'Revoke'),
        ),
      )}
    </section>
    <section>
      <h2>Admins (${view.admins.length})</h2>
      ${rows(view.admins, (id) => html`<code>${id}</code>`)}
    </section>`;
}

function notice(last: AdminOutcome | Refusal): Html {
  if (last instanceof Refusal) return html`<section role="alert">${last.message}</section>`;
  const url = last.invite?.url;
  return html`<section role="status">
    <p>${last.message}</p>
    ${url && html`<code>${url}</code>${qrCode(url, 'QR code of the invite')}`}
  </section>`;
}

function rows<T>(all: T[], row: (one: T) => Html): Html {
  const more = all.length - MAX_ROWS;
  return html`${all.slice(0, MAX_ROWS).map(row)}
  ${more > 0 && html`<small>And ${more} more: see <code>waystation room list</code>.</small>`}`;
}

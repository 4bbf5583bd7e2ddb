import { escapeHtml } from '@waystation/pages';
import { encode } from 'uqr';

/** Markup that is safe to send. Only the `html` tag makes it. */
class Html {
  constructor(readonly markup: string) {}
}
export type { Html };

type HtmlPart = Html | string | number | false | undefined | readonly HtmlPart[];

/** Whatever is put into the template stays text, unless it is `Html` itself. Attributes must be quoted. */
export function html(template: TemplateStringsArray, ...parts: HtmlPart[]): Html {
  return new Html(template.map((markup, i) => markup + markupOf(parts[i])).join(''));
}

function markupOf(part: HtmlPart): string {
  if (part instanceof Html) return part.markup;
  if (typeof part === 'object') return part.map(markupOf).join('');
  if (part === false || part === undefined) return '';
  return escapeHtml(String(part));
}

export function qrCode(text: string, label: string): Html {
  const { size, data } = encode(text, { border: 4 });
  const squares = data.flatMap((row, y) => row.map((dark, x) => (dark ? `M${x} ${y}h1v1h-1z` : '')));
  return html`<svg class="qr" role="img" aria-label="${label}" viewBox="0 0 ${size} ${size}">
    <path d="${squares.join('')}" />
  </svg>`;
}

export function layout(roomName: string, title: string, content: Html): Html {
  return html`<!doctype html>
    <html lang="en">
      <head>
        <meta charset="utf-8" />
        <meta name="viewport" content="width=device-width, initial-scale=1" />
        <title>${title} · ${roomName}</title>
        <link rel="stylesheet" href="/room.css" />
      </head>
      <body>
        <header><a href="/" dir="auto">${roomName}</a></header>
        <main>
          <h1>${title}</h1>
          ${content}
        </main>
      </body>
    </html>`;
}

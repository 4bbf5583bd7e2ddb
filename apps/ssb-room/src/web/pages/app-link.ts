import { type Html, html, qrCode } from '../html.js';

/** A button for an app on this device, and a QR code for one on another. */
export function appLink(label: string, action: string, fields: Record<string, string>): Html {
  const uri = `ssb:experimental?${new URLSearchParams({ action, ...fields }).toString()}`;
  return html`<section>
    <a class="button" href="${uri}">${label}</a>
    <p>If your Scuttlebutt app is on another device, scan this there.</p>
    ${qrCode(uri, `QR code: ${label}`)}
  </section>`;
}

// A link carries a public key in its fragment, which browsers never send to the relay.
import { parseKey } from '@waystation/client';
import { encode } from 'uqr';
import { byId } from './dom.js';

const MARK = '#key=';
const COPIED_MS = 1500;

/** Takes a link or a bare key. */
export function keyIn(text: string): string {
  return parseKey(text.split(MARK).at(-1) ?? '');
}

export const shortName = (publicKey: string): string => `${publicKey.slice(0, 8)}…`;

export const wasInvited = (): boolean => location.hash.startsWith(MARK);

export function showLink(publicKey: string): void {
  // Chat apps cut a link short at some of base64's signs.
  const key = publicKey.replaceAll('+', '-').replaceAll('/', '_').replace('=', '');
  const link = byId('link', HTMLInputElement);
  link.value = location.origin + location.pathname + MARK + key;
  link.onfocus = () => link.select();
  drawQrCode(link.value);
  byId('name', HTMLElement).textContent = shortName(publicKey);

  const copy = byId('copy', HTMLButtonElement);
  copy.onclick = async () => {
    try {
      await navigator.clipboard.writeText(link.value);
      copy.textContent = 'Copied';
      setTimeout(() => (copy.textContent = 'Copy'), COPIED_MS);
    } catch {
      // Pages on plain HTTP have no clipboard, so the link is selected for copying by hand.
      link.focus();
    }
  };
}

function drawQrCode(text: string): void {
  const { size, data } = encode(text, { border: 4 });
  const squares = data.flatMap((row, y) => row.map((dark, x) => (dark ? `M${x} ${y}h1v1h-1z` : '')));
  const picture = byId('qr', SVGSVGElement);
  picture.setAttribute('viewBox', `0 0 ${size} ${size}`);
  picture.firstElementChild?.setAttribute('d', squares.join(''));
}

// How the relay meets balancers, proxies and an Ingress.
import { isIP } from 'node:net';
import ipaddr from 'ipaddr.js';
import { UsageError } from '../operator-error.js';
import { duration, kind, listOf, optional, setting, toggle } from './setting.js';

const MAX_DRAIN_DELAY_MS = 60_000;

const delay = kind(duration.placeholder, 'a time of at most 1m, or 0', (text) => {
  const ms = /^0+\s*(ms|s|m)?$/i.test(text) ? 0 : duration.parse(text);
  return ms <= MAX_DRAIN_DELAY_MS ? ms : undefined;
});

/** In CIDR form. The parser alone would take `10.1` for an address. */
const network = kind('NETWORK', 'IP addresses or networks, such as 10.0.0.0/8', (text) => {
  const [ip = '', ...prefix] = text.split('/');
  if (!isIP(ip) || ip.includes('%')) return undefined;
  const cidr =
    prefix.length > 0
      ? text
      : `${ipaddr.process(ip).toString()}/${ipaddr.process(ip).toByteArray().length * 8}`;
  return ipaddr.isValidCIDR(cidr) ? cidr : undefined;
});

/** Without a slash at the end, since paths are added to it. */
export const publicUrl = kind('URL', 'an http or https URL without a user, query or fragment', (text) => {
  if (!/^https?:\/\/[^?#@]+$/i.test(text) || !URL.canParse(text)) return undefined;
  return new URL(text).href.replace(/\/+$/, '');
});

export const edgeSettings = {
  zaxUrl: optional(publicUrl, 'The Zax URL that clients are told. Default: from --public-host and the port.'),
  telehashHttpUrl: optional(publicUrl, 'The same for the telehash HTTP port.'),
  trustedProxies: optional(
    listOf(network),
    'Addresses and networks whose X-Forwarded-For and PROXY headers are believed.',
  ),
  proxyProtocol: setting(
    toggle,
    'off',
    'On the TCP and TLS ports, trusted proxies must send a PROXY header, v1 or v2. Not on HTTP ports.',
  ),
  drainDelay: optional(
    delay,
    'After SIGTERM, fail /readyz but serve for this long. Default: 0 if every host is loopback, or else 5s.',
  ),
};

export function checkEdgeSettings(given: Record<keyof typeof edgeSettings, unknown>): void {
  if (given.proxyProtocol && !given.trustedProxies)
    throw new UsageError('--proxy-protocol needs --trusted-proxies.');
}

import ipaddr from 'ipaddr.js';

/** What limits count as one address: an IPv4 address, also when mapped into IPv6, or an IPv6 /64. */
export function addressGroup(ip: string): string {
  if (!ip.includes(':')) return ip;
  // A link-local address ends in its interface's name, which may have characters that the parser refuses.
  const address = ipaddr.process(ip.replace(/%.*/, ''));
  if (!(address instanceof ipaddr.IPv6)) return address.toString();
  return `${address.parts
    .slice(0, 4)
    .map((part) => part.toString(16))
    .join(':')}::/64`;
}

export function isLoopback(host: string): boolean {
  return host === 'localhost' || (ipaddr.isValid(host) && ipaddr.process(host).range() === 'loopback');
}

export function hostInUrl(host: string): string {
  return host.includes(':') ? `[${host}]` : host;
}

// Puts the errors of sockets, TLS and Redis into an operator's words.
import type { RedisAddress } from './address.js';

const SEE_ACL = 'Give it the ACL that docs/redis.md lists.';

const DENIALS: [pattern: RegExp, cause: (command: string) => string][] = [
  [
    /no permissions to run the '(.+?)' command/,
    (command) => `may not run ${command.toUpperCase().replace('|', ' ')}`,
  ],
  [/no permissions to access .*channel|can't publish to the channel/i, () => 'may not use the channels w1:*'],
  [
    /no permissions to access .*key|can't access at least one of the keys/i,
    () => 'may not use the keys w1:*',
  ],
  [/^ERR EXEC without MULTI/, () => 'may not run MULTI'],
  [/^NOPERM|executing the script can't run/, () => 'may not run a command, which ACL LOG names'],
];

const NEEDS_CERTIFICATE = 'needs a client certificate: pass --redis-tls-cert and --redis-tls-key';
const REJECTS_CERTIFICATE = 'does not accept the certificate in --redis-tls-cert';

const CONNECTION_FAILURES: [pattern: RegExp, cause: string][] = [
  [/ENOTFOUND|EAI_AGAIN|ENODATA/, 'has a name that does not resolve'],
  [/ECONNREFUSED/, 'refuses connections (ECONNREFUSED)'],
  [/EHOSTUNREACH|ENETUNREACH/, 'cannot be reached'],
  [/WRONGPASS|invalid password/, 'does not accept the user or the password'],
  [/NOAUTH/, 'needs a password'],
  [/DENIED/, 'is in protected mode, and needs a password to be set'],
  [/max number of clients/, 'has reached maxclients'],
  [/certificate.required|alert (handshake failure|bad certificate)/i, NEEDS_CERTIFICATE],
  [/alert (unknown ca|certificate|decrypt error)/i, REJECTS_CERTIFICATE],
  [/self.signed|unable to (verify|get)/i, 'has a certificate from an unknown authority: pass --redis-tls-ca'],
  [/certificate (has expired|is not yet valid)/, 'has a certificate that has expired, or is not valid yet'],
  [/does not match certificate/, 'has a certificate for neither that name nor any in the URL'],
  [/wrong version number|packet length too long/, 'does not speak TLS: write redis:// in place of rediss://'],
  [/Protocol error/, 'does not speak the protocol of Redis: check the port'],
];

/** What an ACL keeps us from, if that is the error. */
export function denialIn({ message }: Error): string | undefined {
  for (const [pattern, cause] of DENIALS) {
    const match = pattern.exec(message);
    if (match) return `The Redis user ${cause(match[1] ?? '')}. ${SEE_ACL}`;
  }
  return undefined;
}

/** Completes a sentence whose subject is the server. With TLS, `hadConnected` means that its handshake went through. */
export function connectionFailureIn(
  error: Error,
  { tls, tlsFiles }: RedisAddress,
  hadConnected: boolean,
): string {
  const text = `${(error as NodeJS.ErrnoException).code ?? ''} ${error.message}`;
  const known = CONNECTION_FAILURES.find(([pattern]) => pattern.test(text));
  if (known) return known[1];
  // A server of the other kind hangs up, or waits for more, without a word.
  const hint = tls ? 'If it does not speak TLS, write redis://' : 'If it needs TLS, write rediss://';
  if (/ETIMEDOUT|timeout|timed out/i.test(text)) {
    return tls && !hadConnected ? `does not answer. ${hint}` : 'does not answer';
  }
  if (!/ECONNRESET|EPIPE|closed|disconnected/i.test(text)) return `fails: ${error.message}`;
  // TLS 1.3 judges our certificate after the handshake, and the reset can overtake the alert.
  if (tls && hadConnected) {
    return `hangs up, so it probably ${tlsFiles?.cert ? REJECTS_CERTIFICATE : NEEDS_CERTIFICATE}`;
  }
  return `hangs up. ${hint}`;
}

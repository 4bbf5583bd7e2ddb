// Zax over HTTP, as deployed. Every body is lines of standard base64, joined by CRLF.
//
//   /start_session    client token                                   -> relay token; difficulty
//   /verify_session   h2(client token); proof of work                -> relay session key
//   /prove            h2(client token); session key; nonce; box      -> number of waiting messages
//   /command          hpk; nonce; box of JSON; for a chunk, its bytes -> one plain line, or nonce; box

export const LINE_END = '\r\n';

/** Tokens, hashes and keys are all this long. */
export const TOKEN_BYTES = 32;

export const MAX_COMMAND_BYTES = 80 + 1_024_000;
export const MAX_CHUNK_BYTES = 512_000;
export const MAX_ENTROPY_BYTES = 512_000;
export const MAX_MESSAGES_PER_COMMAND = 100;

/** A client declares a file's plain size, and each chunk then grows by its secretbox tag. */
export const CHUNK_TAG_BYTES = 16;

/** What `messageStatus` gives for a message that is not there. */
export const NO_SUCH_MESSAGE = -2;

/** Values of the `X-Relay-Reason` header, for refusals that a client can act on. */
export type RelayReason = 'clock-skew' | 'rate-limited' | 'mailbox-full' | 'relay-full' | 'unavailable';

// What a client needs. The parsers of commands stay out, since they would bring zod into its bundle.
export * from './extensions.js';
export * from './h2.js';
export * from './nonce.js';
export * from './proof-of-work.js';
export * from './wire.js';

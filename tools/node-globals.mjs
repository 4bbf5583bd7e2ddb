// Injected into the server's bundle. As globals these are getters, which every use would call.
export { Buffer } from 'node:buffer';
export { performance } from 'node:perf_hooks';

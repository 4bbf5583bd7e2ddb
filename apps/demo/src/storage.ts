import type { ClientStorage } from '@waystation/client';

/** Other apps are served from 127.0.0.1:8080 too, and what they keep there is not ours to forget. */
const PREFIX = 'waystation-demo/';

export const storage = {
  get: (key: string) => localStorage.getItem(PREFIX + key),
  set: (key: string, value: string) => localStorage.setItem(PREFIX + key, value),
  delete: (key: string) => localStorage.removeItem(PREFIX + key),
  keys: () =>
    Object.keys(localStorage)
      .filter((key) => key.startsWith(PREFIX))
      .map((key) => key.slice(PREFIX.length)),
  // A page on plain HTTP has no Web Locks, unless it is on this machine.
  lock: (name, work) => ('locks' in navigator ? navigator.locks.request(PREFIX + name, work) : work()),
} satisfies ClientStorage;

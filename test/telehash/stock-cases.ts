// What the suites that run the stock endpoints' cases share.

export const WHOLE_PATH = ['bridge 1 MiB from udp4 to tcp4', 'box for an absent endpoint'];

export const failuresOf = (results) =>
  results.filter(({ ok }) => !ok).map(({ name, detail }) => `${name}: ${detail}`);

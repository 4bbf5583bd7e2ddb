'use strict';
// Black-box checks of a TeleHash v1 or Telehash v2 seed, by the stock nodes.

const { Network } = require('./harness.cjs');

module.exports = { Network, ...require('./v1-check.cjs'), ...require('./v2-check.cjs') };

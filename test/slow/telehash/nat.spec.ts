//   ann 10.1.0.2 - nat1 203.0.113.2 - internet (relay 198.51.100.1) - nat2 203.0.113.6 - bob 10.2.0.2
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { temporaryFolder } from '../../support/cleanup';
import { namespace } from '../../support/namespace';
import { BIN, FREE_PORTS, ROOT, toFlags } from '../../support/relay';
import { eventually } from '../../support/wait';

const RELAY_IP = '198.51.100.1';
const BOB_PUBLIC_IP = '203.0.113.6';
const KEEPS_PORTS = 'masquerade';
const NEW_PORT_FOR_EACH_PEER = 'masquerade fully-random';

function wire(upper, device, upperIp, lower, lowerIp) {
  upper.ip(`link add ${device} type veth peer name uplink netns ${lower.name}`);
  upper.ip(`address add ${upperIp}/30 dev ${device}`);
  upper.ip(`link set ${device} up`);
  lower.ip(`address add ${lowerIp}/30 dev uplink`);
  lower.ip('link set uplink up');
  lower.ip(`route add default via ${upperIp}`);
  upper.forward();
}

/** Gives a function that resolves to the path by which an echo went from Ann to Bob. */
async function linkAcross(translation) {
  const internet = namespace();
  internet.ip(`address add ${RELAY_IP}/32 dev lo`);
  const [ann, bob] = [1, 2].map((n) => {
    const nat = namespace();
    const home = namespace();
    wire(internet, `to${n}`, `203.0.113.${4 * n - 3}`, nat, `203.0.113.${4 * n - 2}`);
    wire(nat, 'home', `10.${n}.0.1`, home, `10.${n}.0.2`);
    nat.nft(`table ip nat {
      chain out { type nat hook postrouting priority 100; oifname "uplink" ${translation}; }
      chain unasked { type filter hook input priority 0; iifname "uplink" drop; }
    }`);
    return home;
  });
  const settings = { ...FREE_PORTS, host: RELAY_IP, telehashHttpPort: 8000, dataDir: temporaryFolder() };
  await internet.node(BIN, 'up', ...toFlags(settings)).waitFor(/^ +admin +http/m);

  const peer = [join(ROOT, 'test/telehash/nat-peer.mjs'), `http://${RELAY_IP}:8000/link.json`];
  const [, hashname] = await bob.node(...peer).waitFor(/hashname (\w+)\n/);
  const caller = ann.node(...peer, hashname);
  await caller.waitFor(/linked/);
  let serial = 0;
  async function echoPath() {
    caller.process.stdin.write(String(++serial));
    return (await caller.waitFor(new RegExp(`echo ${serial} by (\\S+)\\n`)))[1];
  }
  return { internet, echoPath };
}

test('behind NATs that keep ports, a link goes direct, and falls back to the bridge when that is cut', async () => {
  const { internet, echoPath } = await linkAcross(KEEPS_PORTS);
  await eventually(async () => (await echoPath()) === BOB_PUBLIC_IP, 60_000);
  internet.nft('table ip cut { chain between { type filter hook forward priority 0; policy drop; }; }');
  await eventually(async () => (await echoPath()) === 'peer', 60_000);
});

test('behind NATs that take a new port for each peer, a link stays on the bridge', async () => {
  const { echoPath } = await linkAcross(NEW_PORT_FOR_EACH_PEER);
  // Longer than the tries at a direct path last.
  await sleep(6000);
  await eventually(async () => (await echoPath()) === 'peer');
});

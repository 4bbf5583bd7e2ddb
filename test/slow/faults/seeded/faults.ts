// Each fault is begun by its function, which gives a function that ends it.
import { untilRelaysReady } from './relay-pods';

const CLOCK_STEP_MS = 30_000;

async function kill(pod) {
  await pod.kill();
  return () => pod.start();
}

function pause(pod) {
  pod.signal('SIGSTOP');
  return () => pod.signal('SIGCONT');
}

function stepClock(pod, { pick }) {
  pod.setClock(pick([-CLOCK_STEP_MS, CLOCK_STEP_MS]));
  return () => pod.setClock(0);
}

function cut(pod, others, { network }, { from = true, to = true } = {}) {
  const pairs = others
    .filter((other) => other !== pod)
    .flatMap(({ ip }) => [...(from ? [[pod.ip, ip]] : []), ...(to ? [[ip, pod.ip]] : [])]);
  network.cut(pairs);
  return () => network.cut([]);
}

function failNames({ network }, verdict) {
  network.names.verdict = verdict;
  return () => (network.names.verdict = () => 'answer');
}

const everyone = ({ redis, relays }) => [...redis.pods, ...relays];
const bystander = ({ redis, primaries, pick }) => pick(redis.pods.filter((pod) => !primaries.includes(pod)));

export const FAULTS = {
  'the primary is killed': (world) => kill(world.primary),
  'the primary is paused': (world) => pause(world.primary),
  'the primary is cut off': (world) => cut(world.primary, everyone(world), world),
  'the primary is cut off from all but the relays': (world) => cut(world.primary, world.redis.pods, world),
  'the primary can hear, but not speak': (world) => cut(world.primary, everyone(world), world, { to: false }),
  'the primary can speak, but not hear': (world) =>
    cut(world.primary, everyone(world), world, { from: false }),
  "the primary's clock steps": (world) => stepClock(world.primary, world),
  async 'the primary restarts while its own look-ups fail'(world) {
    const heal = failNames(world, (asker) => (asker === world.primary.ip ? 'not found' : 'answer'));
    await world.primary.kill();
    world.primary.start();
    return heal;
  },
  async 'the primary is killed while half of all look-ups go unanswered'(world) {
    const heal = failNames(world, () => (Math.random() < 0.5 ? 'drop' : 'answer'));
    const restart = await kill(world.primary);
    return () => (heal(), restart());
  },
  'a replica or Sentinel is killed': (world) => kill(bystander(world)),
  'a replica or Sentinel is paused': (world) => pause(bystander(world)),
  'a replica or Sentinel is cut off': (world) => cut(bystander(world), everyone(world), world),
  async 'the nodes of a Redis shard are rolled'({ redis, primary, pick }) {
    const others = redis.nodes.filter((node) => node !== primary);
    for (const pod of [pick(others), primary, pick(others)]) await redis.roll(pod);
    return () => {};
  },
  'a relay is killed': (world) => kill(world.pick(world.relays)),
  'a relay is paused': (world) => pause(world.pick(world.relays)),
  'a relay is cut off from Redis': (world) => cut(world.pick(world.relays), world.redis.pods, world),
  'a relay can speak to Redis, but not hear': (world) =>
    cut(world.pick(world.relays), world.redis.pods, world, { from: false }),
  "a relay's clock steps": (world) => stepClock(world.pick(world.relays), world),
  async 'the relays are rolled'({ relays }) {
    for (const pod of relays) {
      await pod.stop();
      await untilRelaysReady([pod.start()]);
    }
    return () => {};
  },
};

// Finds out why a client does not work. ioredis reports a cluster's or a Sentinel's faults without their cause,
// so this goes the same way by hand: to the nodes in the URL, and then to the primaries that they name.
import type { Redis } from 'ioredis';
import type { RedisAddress, RedisNode } from './address.js';
import { connectionFailureIn, denialIn } from './causes.js';
import { type Login, askBriefly, sentinelLoginsOf } from './client.js';
import { infoField } from './info.js';

const STEP_LIMIT_MS = 1000;
const SCHEMES: Partial<Record<string, string>> = {
  standalone: 'redis://',
  cluster: 'redis+cluster://',
  sentinel: 'redis+sentinel://',
};

/** Its message is a whole cause. `hasAnswered` marks one that says more than that a node cannot be reached. */
class Cause extends Error {
  constructor(
    message: string,
    readonly hasAnswered = true,
  ) {
    super(message);
  }
}

/** Undefined if nothing is found to be wrong. It never rejects. */
export async function diagnose(address: RedisAddress): Promise<string | undefined> {
  const ask = (node: RedisNode): Promise<RedisNode[]> =>
    address.kind === 'sentinel' ? askSentinel(address, node) : visit(address, node, primariesKnownTo);
  try {
    const primaries = await Promise.any(address.nodes.map(ask));
    await Promise.all(primaries.map((node) => visit(address, node, expectPrimary)));
    return undefined;
  } catch (error) {
    const causes = (error instanceof AggregateError ? error.errors : [error]) as Cause[];
    return (causes.find(({ hasAnswered }) => hasAnswered) ?? causes[0])?.message;
  }
}

type Step<T> = (client: Redis, title: string, address: RedisAddress) => Promise<T>;

async function visit<T>(address: RedisAddress, node: RedisNode, step: Step<T>, login?: Login): Promise<T> {
  const title = `${login ? 'The Sentinel' : 'Redis'} at ${node.host}:${node.port}`;
  const connection = { wasMade: false };
  try {
    const ask = (client: Redis): Promise<T> => {
      client.once('connect', () => (connection.wasMade = true));
      return step(client, title, address);
    };
    return await askBriefly({ ...address, ...login }, node, ask, STEP_LIMIT_MS);
  } catch (thrown) {
    const error = thrown as Error;
    if (error instanceof Cause) throw error;
    const denial = denialIn(error);
    if (denial) throw new Cause(login ? denial.replace('Redis user', "Sentinels' user") : denial);
    const wantsPassword = login && /WRONGPASS|NOAUTH/.test(error.message);
    const remedy = wantsPassword ? ' If it has its own, pass --redis-sentinel-password.' : '';
    const failure = connectionFailureIn(error, address, connection.wasMade);
    throw new Cause(`${title} ${failure}.${remedy}`, error.name === 'ReplyError');
  }
}

async function expectKind(client: Redis, title: string, kind: RedisAddress['kind']): Promise<void> {
  const info = await client.info('server');
  const mode = infoField(info, 'redis_mode') || infoField(info, 'server_mode') || kind;
  if (mode !== kind) throw new Cause(`${title} runs in ${mode} mode. Write ${SCHEMES[mode]} in the URL.`);
}

const primariesKnownTo: Step<RedisNode[]> = async (client, title, { kind, nodes }) => {
  await expectKind(client, title, kind);
  if (kind !== 'cluster') return nodes;
  if (infoField(await client.cluster('INFO'), 'cluster_state') !== 'ok') {
    throw new Cause(`${title} says that the cluster is down: some slots have no primary.`);
  }
  const owners = (await client.cluster('SLOTS')).map(([, , [host, port] = ['', 0]]) => ({ host, port }));
  return [...new Map(owners.map((node) => [`${node.host}:${node.port}`, node])).values()];
};

const expectPrimary: Step<void> = async (client, title) => {
  if (infoField(await client.info('replication'), 'role') === 'slave') {
    throw new Cause(`${title} is a replica. Unless a failover is under way, give the primary's address.`);
  }
};

const primaryKnownTo: Step<RedisNode[]> = async (client, title, { primary = '' }) => {
  const reply = await client
    .call('sentinel', 'get-master-addr-by-name', primary)
    .catch(async (error: unknown) => {
      if (String(error).includes('unknown command')) await expectKind(client, title, 'sentinel');
      throw error;
    });
  if (!Array.isArray(reply)) {
    throw new Cause(`${title} watches no primary by the name at the end of the URL, "${primary}".`);
  }
  return [{ host: String(reply[0]), port: Number(reply[1]) }];
};

function askSentinel(address: RedisAddress, node: RedisNode): Promise<RedisNode[]> {
  const tries = sentinelLoginsOf(address).map((login) => visit(address, node, primaryKnownTo, login));
  return Promise.any(tries).catch((error: unknown) => {
    const causes = (error as AggregateError).errors as [Cause, ...Cause[]];
    throw causes.find(({ message }) => !message.includes('password')) ?? causes[0];
  });
}

import { listenOnEach } from '@waystation/net';
import type { Log } from '@waystation/observe';
import {
  type DhtIo,
  type DhtNode,
  type DhtStats,
  type UdpOptions,
  bindUdp,
} from '@waystation/telehash-legacy';

/** The node behind a port that does not serve yet. */
const IDLE: DhtNode = { receive() {}, tick() {}, stats: { contacts: 0, lines: 0 } };

/** One protocol's UDP port. It opens at start, so that a clash stops the start, and is silent until `serve`. */
export class SeedPort {
  number = 0;
  #node = IDLE;
  #nowMs = 0;
  #send: DhtIo['send'] | undefined;
  #close: (() => Promise<void>) | undefined;

  constructor(
    private readonly meters: Pick<UdpOptions, 'drop' | 'traffic'>,
    private readonly log: Log,
  ) {}

  get stats(): DhtStats {
    return this.#node.stats;
  }

  async open(host: string, port: number, flag: string): Promise<void> {
    const createForwarder = ({ send }: DhtIo): DhtNode => {
      this.#send = send;
      return {
        ...IDLE,
        receive: this.log.guarded('dht-seed', (bytes, from) => this.#node.receive(bytes, from)),
        tick: (now) => {
          this.#nowMs = now;
          this.#node.tick(now);
        },
      };
    };
    this.number = await listenOnEach({ hosts: [host], port, flag }, async () => {
      const binding = await bindUdp(createForwarder, { host, port, ...this.meters });
      this.#close = () => binding.close();
      return binding.address.port;
    });
  }

  serve<Node extends DhtNode>(create: (io: DhtIo) => Node): Node {
    const node = create({ send: (bytes, to) => this.#send?.(bytes, to), drop: this.meters.drop });
    node.tick(this.#nowMs);
    this.#node = node;
    return node;
  }

  async close(): Promise<void> {
    await this.#close?.();
  }
}

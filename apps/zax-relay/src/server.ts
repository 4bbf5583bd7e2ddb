import type { IncomingMessage, ServerResponse } from 'node:http';
import {
  type BeforeApplicationShutdown,
  Inject,
  Injectable,
  type OnApplicationBootstrap,
} from '@nestjs/common';
import { EngineFullError, EngineUnavailableError } from '@waystation/engine';
import {
  type CounterBy,
  Directory,
  type Histogram,
  HttpListener,
  Log,
  Metrics,
  SETTINGS,
  type Settings,
  addressGroup,
  hostInUrl,
} from '@waystation/service';
import { MAX_COMMAND_BYTES } from '@waystation/zax';
import { Bodies } from './bodies.js';
import { Commands } from './commands.js';
import { Handshakes } from './handshakes.js';
import { splitLines } from './lines.js';
import { REFUSALS, Refusal, type RefusalReason, refuse } from './refusal.js';
import { sendPreflight, sendRefusal, sendText } from './responses.js';
import { Throttle } from './throttle.js';

/** The longest, `/prove`, takes 382 bytes when its JSON is compact. */
const MAX_HANDSHAKE_BYTES = 1024;
/** Each step at the engine has its own deadline; this one covers a request of several slow steps. */
const ANSWER_LIMIT_MS = 2700;
const UNAVAILABLE_RETRY_MS = 1000;

interface Route {
  readonly maxBytes: number;
  readonly seconds: Histogram;
  answer(lines: string[], address: string): Promise<string>;
}

/** The Zax port: routes each request, and turns its outcome into a response. */
@Injectable()
export class ZaxServer implements OnApplicationBootstrap, BeforeApplicationShutdown {
  readonly #listener: HttpListener;
  readonly #routes: Map<string, Route>;
  readonly #drops: CounterBy<RefusalReason>;
  readonly #bodies = new Bodies();

  constructor(
    @Inject(SETTINGS) private readonly settings: Settings,
    private readonly directory: Directory,
    private readonly log: Log,
    private readonly throttle: Throttle,
    metrics: Metrics,
    handshakes: Handshakes,
    commands: Commands,
  ) {
    this.#listener = new HttpListener(directory, {
      maxConnections: settings.zaxMaxConnections,
      refused: () => this.#drops.count('overloaded'),
      request: (request, response) => void this.#serve(request, response),
    });
    this.#drops = metrics.drops('zax-relay', Object.keys(REFUSALS) as RefusalReason[]);
    const seconds = metrics.secondsBy(
      'zax_request_seconds',
      'Time to answer a Zax request once it is read.',
      'route',
      ['start_session', 'verify_session', 'prove', 'command'],
    );
    const route = (name: keyof typeof seconds, answer: Route['answer']): Route => ({
      maxBytes: name === 'command' ? MAX_COMMAND_BYTES : MAX_HANDSHAKE_BYTES,
      seconds: seconds[name],
      answer,
    });
    const prove = route('prove', (lines) => handshakes.prove(lines));
    this.#routes = new Map([
      ['/start_session', route('start_session', (lines, address) => handshakes.start(lines, address))],
      ['/verify_session', route('verify_session', (lines) => handshakes.verify(lines))],
      ['/prove', prove],
      // The paper's name, and the way that some copies of it spell that.
      ['/prove_hpk', prove],
      ['/prove_hpj', prove],
      ['/command', route('command', (lines, address) => commands.answer(lines, address))],
    ]);
  }

  async onApplicationBootstrap(): Promise<void> {
    const { host, publicHost, zaxPort } = this.settings;
    const port = await this.#listener.listen({ hosts: host, port: zaxPort, flag: '--zax-port' });
    const url = `http://${hostInUrl(publicHost)}:${port}`;
    this.directory.publish('zax', { url });
    this.directory.announce('zax', url);
  }

  beforeApplicationShutdown(): Promise<void> {
    return this.#listener.close();
  }

  async #serve(request: IncomingMessage, response: ServerResponse): Promise<void> {
    if (request.method === 'OPTIONS') return sendPreflight(response);
    try {
      const route = this.#routes.get(pathOf(request)) ?? refuse('no_route');
      if (request.method !== 'POST') refuse('wrong_method');
      const address = addressGroup(request.socket.remoteAddress ?? '');
      const body = await this.#bodies.read(request, response, address, route.maxBytes);
      if (!body) return;
      this.throttle.admitAddress(address, body.length);
      const text = await timed(route.seconds, route.answer(splitLines(body), address));
      this.throttle.chargeAddress(address, text.length);
      this.#bodies.reserve(text.length, address, response);
      sendText(response, text);
    } catch (error) {
      const refusal = this.#refusalFor(error);
      this.#drops.count(refusal.reason);
      sendRefusal(request, response, refusal);
    }
  }

  #refusalFor(error: unknown): Refusal {
    if (error instanceof Refusal) return error;
    if (error instanceof EngineFullError) return new Refusal('relay_full');
    if (error instanceof EngineUnavailableError) return new Refusal('unavailable', UNAVAILABLE_RETRY_MS);
    this.log.error('A Zax request failed.', error);
    return new Refusal('fault');
  }
}

function pathOf({ url = '' }: IncomingMessage): string {
  return url.replace(/\/?(\?.*)?$/s, '');
}

function timed(seconds: Histogram, answer: Promise<string>): Promise<string> {
  const startedAt = performance.now();
  return new Promise((resolve, reject) => {
    const limit = setTimeout(() => reject(new Refusal('unavailable', UNAVAILABLE_RETRY_MS)), ANSWER_LIMIT_MS);
    void answer.then(resolve, reject).then(() => {
      clearTimeout(limit);
      seconds.observe((performance.now() - startedAt) / 1000);
    });
  });
}

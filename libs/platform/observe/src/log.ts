import { type Level, type Logger, destination, pino, stdTimeFunctions } from 'pino';

/** A fault that repeats with every request is told once in this time. */
const REPEAT_INTERVAL_MS = 10_000;
const MAX_REMEMBERED_MESSAGES = 200;

/** Never an hpk, a hashname, a key or a client's address. */
type Fields = Record<string, string | number | boolean | readonly string[] | undefined>;

/** JSON lines on standard error. What clients do is counted in metrics, and is not logged. */
export class Log {
  readonly #logger: Logger;
  readonly #loggedAt = new Map<string, number>();

  constructor(
    level: Level,
    private readonly countFault: (role: string) => void,
  ) {
    const formatters = { level: (name: string) => ({ level: name }) };
    this.#logger = pino(
      { level, base: null, timestamp: stdTimeFunctions.isoTime, formatters },
      // Lines are few. Buffered ones would be retried for ever at exit if their reader had gone.
      destination({ dest: 2, sync: true }),
    );
  }

  debug(message: string, fields: Fields = {}): void {
    this.#logger.debug(fields, message);
  }

  info(message: string, fields: Fields = {}): void {
    this.#logger.info(fields, message);
  }

  warn(message: string, fields: Fields = {}): void {
    if (this.#isDue(message)) this.#logger.warn(fields, message);
  }

  /** For a fault of our own, which is also counted: under a role, or under `host` for what the roles share. */
  fault(role: string, message: string, error: unknown): void {
    this.countFault(role);
    const stack = error instanceof Error ? error.stack : String(error);
    if (this.#isDue(message + String(stack))) this.#logger.error({ stack }, message);
  }

  /** Makes a handler whose exceptions are faults, and end nothing but that call. */
  guarded<Args extends unknown[]>(role: string, handler: (...args: Args) => void): (...args: Args) => void {
    return (...args) => {
      try {
        handler(...args);
      } catch (error) {
        this.fault(role, `A handler of ${role} failed.`, error);
      }
    };
  }

  #isDue(message: string): boolean {
    const now = performance.now();
    if (now - (this.#loggedAt.get(message) ?? -Infinity) < REPEAT_INTERVAL_MS) return false;
    if (this.#loggedAt.size >= MAX_REMEMBERED_MESSAGES) this.#loggedAt.clear();
    this.#loggedAt.set(message, now);
    return true;
  }
}

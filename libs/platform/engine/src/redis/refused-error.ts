/** This Redis must not be used. The message tells the operator what to change. */
export class RedisRefusedError extends Error {
  override readonly name = 'RedisRefusedError';
}

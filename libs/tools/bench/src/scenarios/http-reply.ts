const MAX_REPLY_BYTES = 128 * 2 ** 20;
const MAX_HEAD_BYTES = 65_536;

export interface HttpReply {
  readonly status: number;
  readonly head: string;
  readonly body: string;
}

/** Reads HTTP/1.1 replies that have a Content-Length or come in chunks, one for each request. */
export class ReplyReader {
  #text = '';
  /** Parsing again is pointless until the text is this long. */
  #needed = 0;

  /** Gives nothing until the reply is whole. */
  read(data: string): HttpReply | 'malformed' | undefined {
    this.#text += data;
    if (this.#text.length > MAX_REPLY_BYTES) return 'malformed';
    if (this.#text.length < this.#needed) return undefined;
    const headEnd = this.#text.indexOf('\r\n\r\n');
    if (headEnd < 0) return this.#text.length > MAX_HEAD_BYTES ? 'malformed' : undefined;
    const head = this.#text.slice(0, headEnd);
    if (!/^HTTP\/1\.[01] \d{3}/.test(head)) return 'malformed';

    const length = /\r\ncontent-length: *(\d+)/i.exec(head)?.[1];
    if (length === undefined) {
      return /\r\ntransfer-encoding: *chunked/i.test(head) ? this.#readChunks(head) : 'malformed';
    }
    this.#needed = headEnd + 4 + Number(length);
    if (this.#text.length < this.#needed) return undefined;
    return this.#finish(head, this.#text.slice(headEnd + 4, this.#needed));
  }

  #readChunks(head: string): HttpReply | 'malformed' | undefined {
    let body = '';
    for (let at = head.length + 4; ; at = this.#needed) {
      const lineEnd = this.#text.indexOf('\r\n', at);
      if (lineEnd < 0) return undefined;
      const size = parseInt(this.#text.slice(at, lineEnd), 16);
      if (!(size >= 0)) return 'malformed';
      this.#needed = lineEnd + size + 4;
      if (this.#text.length < this.#needed) return undefined;
      if (size === 0) return this.#finish(head, body);
      body += this.#text.slice(lineEnd + 2, this.#needed - 2);
    }
  }

  #finish(head: string, body: string): HttpReply {
    this.#text = '';
    this.#needed = 0;
    return { status: Number(head.slice(9, 12)), head, body };
  }
}

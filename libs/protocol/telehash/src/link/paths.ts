export interface SocketPath {
  readonly type: 'udp4' | 'udp6' | 'tcp4' | 'tcp6';
  readonly ip: string;
  readonly port: number;
}

/** Chunked like TCP. It has a host and no IP address, because the certificate is checked against that. */
export interface TlsPath {
  readonly type: 'tls';
  readonly host: string;
  readonly port: number;
}

/** `ws` is a WebSocket with one binary message for each packet. `http` is socket.io 1.x. */
export interface UrlPath {
  readonly type: 'ws' | 'http';
  readonly url: string;
}

export type Path = SocketPath | TlsPath | UrlPath;

export function socketPath(transport: 'udp' | 'tcp', ip: string, port: number): SocketPath {
  return { type: `${transport}${ip.includes(':') ? 6 : 4}`, ip, port };
}

export interface SocketPath {
  readonly type: 'udp4' | 'udp6' | 'tcp4' | 'tcp6';
  readonly ip: string;
  readonly port: number;
}

export function socketPath(transport: 'udp' | 'tcp', ip: string, port: number): SocketPath {
  return { type: `${transport}${ip.includes(':') ? 6 : 4}`, ip, port };
}

// The parsed flags of the telehash commands.

export interface HostAndPort {
  readonly host: string;
  readonly port: number;
}

export interface IdentityFlags {
  readonly key?: string;
  readonly json?: boolean;
}

export interface SessionFlags extends IdentityFlags {
  readonly relay: string;
  readonly timeout: number;
}

export interface ListenFlags extends SessionFlags {
  readonly allow: string[];
  readonly forward?: HostAndPort;
}

export interface ConnectFlags extends SessionFlags {
  readonly port?: HostAndPort;
}

export interface ChatFlags extends SessionFlags {
  readonly allow?: string[];
  readonly name?: string;
}

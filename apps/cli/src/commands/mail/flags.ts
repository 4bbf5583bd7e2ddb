// The parsed flags of the mail commands.

export interface KeyFlags {
  readonly key: string;
  readonly json?: boolean;
}

export interface RelayFlags extends KeyFlags {
  readonly relay: string[];
  readonly timeout: number;
}

export interface SendFlags extends RelayFlags {
  readonly to: string;
  readonly file?: string[];
  readonly introduce?: boolean;
}

export interface ReceiveFlags extends RelayFlags {
  readonly from: string[];
  readonly out: string;
  readonly follow?: boolean;
}

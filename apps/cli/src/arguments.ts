import { WELL_KNOWN_PATH } from '@waystation/net/well-known';
import { type Kind, UsageError, messageOf } from '@waystation/settings';
import { InvalidArgumentError } from 'commander';

/** Lets a tool's flag take the same forms as a setting. */
export function argumentOf<T>(kind: Kind<T>): (text: string) => T {
  return (text) => {
    try {
      return kind.parse(text.trim());
    } catch (error) {
      throw new InvalidArgumentError(`It ${messageOf(error)}.`);
    }
  };
}

export function baseUrlOf(address: string): string {
  const url = URL.parse(address.trim());
  if (!url || !/^https?:$/.test(url.protocol)) {
    throw new UsageError(`"${address}" must be a URL such as http://127.0.0.1:9464.`);
  }
  return url.origin + url.pathname.replace(WELL_KNOWN_PATH, '').replace(/\/+$/, '');
}

import { type Kind, messageOf } from '@waystation/service/command-line';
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

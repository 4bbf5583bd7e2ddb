// All that the mail commands print passes through here, so that no sender or relay can drive the terminal.
import { OperatorError, printable } from '@waystation/settings';

/** A message keeps its lines and tabs. Every other control is spelled out. */
export function printText(text: string): Promise<void> {
  const safe = text.replaceAll('\r\n', '\n').replace(/[^\n\t]+/g, printable);
  return write(safe.endsWith('\n') ? safe : `${safe}\n`);
}

/** JSON leaves some controls raw. Their escapes parse back to the same text. */
export function printJson(value: object): Promise<void> {
  return write(`${printable(JSON.stringify(value))}\n`);
}

export function note(text: string): void {
  console.error(printable(text));
}

/** Settles once the system has the text, so that mail is never acknowledged into a closed pipe. */
function write(text: string): Promise<void> {
  return new Promise((resolve, reject) => {
    const fail = (error: Error): void => reject(new OperatorError(`Cannot print: ${error.message}`));
    process.stdout.once('error', fail).write(text, (error) => {
      if (error) return fail(error);
      process.stdout.off('error', fail);
      resolve();
    });
  });
}

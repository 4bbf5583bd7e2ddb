import { printable } from '@waystation/settings';
import progress from 'cli-progress';

const MAX_NAME_CHARACTERS = 30;

/** Runs a transfer with a bar on standard error, if that is a terminal. */
export async function withProgress<T>(
  name: string,
  totalBytes: number,
  transfer: (report: (doneBytes: number) => void) => Promise<T>,
): Promise<T> {
  const label = printable(name).slice(0, MAX_NAME_CHARACTERS);
  const bar = new progress.SingleBar({
    // A function, since a template would expand braces in the name.
    format: (options, { progress: share, eta }) =>
      `${progress.Format.BarFormat(share, options)} ${Math.floor(share * 100)}% ${share > 0 && Number.isFinite(eta) ? `${eta}s ` : ''}${label}`,
    barCompleteChar: '█',
    barIncompleteChar: '░',
    barsize: 24,
    clearOnComplete: true,
    linewrap: true,
  });
  bar.start(totalBytes, 0);
  try {
    return await transfer((doneBytes) => bar.update(doneBytes));
  } finally {
    bar.stop();
  }
}

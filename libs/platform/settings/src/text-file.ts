import { readFileSync } from 'node:fs';

/** Reads a file as editors save them: UTF-8 or UTF-16, with or without a byte-order mark, with any line ends. */
export function readTextFile(path: string): string {
  const bytes = readFileSync(path);
  return new TextDecoder(encodingOf(bytes)).decode(bytes).replace(/\r\n?/g, '\n');
}

/** Our files start with an ASCII character, so a zero beside it means UTF-16 even with no mark. */
function encodingOf([first, second]: Buffer): string {
  if ((first === 0xff && second === 0xfe) || second === 0) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || first === 0) return 'utf-16be';
  return 'utf-8';
}

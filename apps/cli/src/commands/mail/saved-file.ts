// A sender chooses a file's name, so the name is only a hint for one of our own.
import { randomUUID } from 'node:crypto';
import { open, rename, rm, writeFile } from 'node:fs/promises';
import { extname, join } from 'node:path';
import { codeOf } from '@waystation/settings';

/** File systems allow 255 bytes, and a name that is taken gets a number. */
const MAX_STEM_BYTES = 200;
const MAX_EXTENSION_BYTES = 32;
const FORBIDDEN = /[\p{Cc}\p{Cs}\p{Zl}\p{Zp}\p{Bidi_Control}<>:"|?*]/gu;
const WINDOWS_DEVICE = /^(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[\d¹²³]) *(\.|$)/i;

/** One path segment that is valid on every system, is not hidden, and cannot pass for a flag. */
export function safeFileName(offered: string): string {
  const name = (offered.split(/[/\\]/).at(-1) ?? '').replace(FORBIDDEN, '_').replace(/^[\s.-]+/, '');
  const extension = extname(name);
  const stem = name.slice(0, name.length - extension.length);
  const short = cut(stem, MAX_STEM_BYTES) + cut(extension, MAX_EXTENSION_BYTES);
  const safe = short.replace(/[\s.]+$/, '') || 'file';
  return WINDOWS_DEVICE.test(safe) ? `_${safe}` : safe;
}

function cut(text: string, maxBytes: number): string {
  return text.slice(0, new TextEncoder().encodeInto(text, new Uint8Array(maxBytes)).read);
}

/** Gives the new file's path. The file appears under its name only once all of it is on the disk. */
export async function saveFile(
  folder: string,
  offeredName: string,
  content: AsyncIterable<Uint8Array>,
): Promise<string> {
  const partial = join(folder, `.waystation-${randomUUID()}.part`);
  try {
    const file = await open(partial, 'wx');
    try {
      await writeFile(file, content);
      await file.sync();
    } finally {
      await file.close();
    }
    const path = await claimName(folder, safeFileName(offeredName));
    await rename(partial, path);
    return path;
  } finally {
    await rm(partial, { force: true });
  }
}

/** An exclusive create fails on anything already there, even a link that points nowhere. */
async function claimName(folder: string, name: string): Promise<string> {
  const extension = extname(name);
  const stem = name.slice(0, name.length - extension.length);
  for (let copy = 1; ; copy++) {
    const path = join(folder, copy === 1 ? name : `${stem} (${copy})${extension}`);
    try {
      await writeFile(path, '', { flag: 'wx' });
      return path;
    } catch (error) {
      if (codeOf(error) !== 'EEXIST') throw error;
    }
  }
}

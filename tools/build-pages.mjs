// Bundles the demo page into dist/demo/, with the packages that it uses, so that it loads nothing from elsewhere.
import { build } from 'esbuild';
import { ROOT } from './workspace.mjs';

export async function buildPages() {
  await build({
    absWorkingDir: ROOT,
    entryPoints: ['index.html', 'icon.svg', 'style.css', 'main.ts'].map((file) => `apps/demo/src/${file}`),
    loader: { '.html': 'copy', '.svg': 'copy' },
    outdir: 'dist/demo',
    bundle: true,
    minify: true,
    format: 'esm',
    target: 'es2022',
  });
}

// Bundles each page into a folder of dist/, with the packages that it uses, so that it loads nothing from elsewhere.
import { build } from 'esbuild';
import { ROOT } from './workspace.mjs';

export async function buildPages() {
  for (const page of ['demo', 'status']) {
    await build({
      absWorkingDir: ROOT,
      entryPoints: ['index.html', 'icon.svg', 'style.css', 'main.ts'].map(
        (file) => `apps/${page}/src/${file}`,
      ),
      loader: { '.html': 'copy', '.svg': 'copy' },
      outdir: `dist/${page}`,
      bundle: true,
      minify: true,
      format: 'esm',
      target: 'es2022',
    });
  }
}

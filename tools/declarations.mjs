// Writes the libraries' .d.ts files. It takes seconds, so it is done for the package and not for `npm start`.
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import ts from 'typescript';
import { LIBRARIES, TYPES_FOLDER } from './libraries.mjs';
import { ROOT } from './workspace.mjs';

const config = ts.readJsonConfigFile(join(ROOT, 'tsconfig.json'), (path) => ts.sys.readFile(path));
const { options } = ts.parseJsonSourceFileConfigFileContent(config, ts.sys, ROOT);

/** @param {string} specifier @param {string} importer */
function resolveOurs(specifier, importer) {
  if (!specifier.startsWith('.') && !specifier.startsWith('@waystation/')) return undefined;
  return ts.resolveModuleName(specifier, importer, options, ts.sys).resolvedModule?.resolvedFileName;
}

// A workspace's file is emitted only if it is a root: TypeScript takes what it finds through node_modules as foreign.
const sources = ts.sys.readDirectory(
  join(ROOT, 'libs'),
  ['.ts'],
  ['**/*.spec.ts', '**/*.fixture.ts', '**/node_modules'],
);
const program = ts.createProgram(sources, {
  ...options,
  noEmit: false,
  declaration: true,
  emitDeclarationOnly: true,
});

// Only what the public types refer to is written, with paths in place of the names of our private packages.
const needed = new Set(LIBRARIES.map(({ source }) => source));
for (const source of needed) {
  const file = program.getSourceFile(source);
  if (!file) throw new Error(`There is no ${source}`);
  const target = join(ROOT, TYPES_FOLDER, relative(ROOT, source)).replace(/\.ts$/, '.d.ts');
  const { emitSkipped, diagnostics } = program.emit(file, (_, text) => {
    for (const { fileName: specifier, pos } of ts.preProcessFile(text).importedFiles.reverse()) {
      const imported = resolveOurs(specifier, source);
      if (!imported) continue;
      needed.add(imported);
      const path = `./${relative(dirname(source), imported)}`.replace(/\.ts$/, '.js');
      text = text.slice(0, pos) + text.slice(pos).replace(specifier, path);
    }
    mkdirSync(dirname(target), { recursive: true });
    writeFileSync(target, text);
  });
  if (emitSkipped) {
    const why = diagnostics.map(({ messageText }) => ts.flattenDiagnosticMessageText(messageText, '\n'));
    throw new Error(`No declarations for ${source}: ${why.join('\n')}`);
  }
}

import { join } from 'node:path';
import ts from 'typescript';
import { ROOT } from '../../support/relay';
import { TypeComparison, withoutRepeats } from './type-comparison';

/** Those of a strict Node project. All builds are read with this checkout's types of Node. */
export const COMPILER_OPTIONS: ts.CompilerOptions = {
  module: ts.ModuleKind.NodeNext,
  target: ts.ScriptTarget.ES2023,
  lib: ['lib.es2023.d.ts'],
  types: ['node'],
  typeRoots: [join(ROOT, 'node_modules/@types')],
  strict: true,
  noEmit: true,
};

export function messageOf({ messageText }: ts.Diagnostic) {
  return ts.flattenDiagnosticMessageText(messageText, ' ');
}

/** Declaration files of any builds, loaded together so that their types can be compared. */
export class Declarations {
  readonly #program: ts.Program;
  readonly #checker: ts.TypeChecker;

  constructor(entryFiles: string[]) {
    this.#program = ts.createProgram(entryFiles, COMPILER_OPTIONS);
    this.#checker = this.#program.getTypeChecker();
  }

  /** A type that does not resolve counts as `any`, which would match everything. */
  errors() {
    const files = this.#program.getSourceFiles().filter(isOurFile);
    const diagnostics = files.flatMap((file) => this.#program.getSemanticDiagnostics(file));
    return diagnostics.map((diagnostic) => `${diagnostic.file.fileName}: ${messageOf(diagnostic)}`);
  }

  /** What would stop a program that was written against `releasedFile` from compiling against `currentFile`. */
  breaks(releasedFile: string, currentFile: string) {
    const [released, current] = [this.#exportsOf(releasedFile), this.#exportsOf(currentFile)];
    if (released.values.size + released.types.size === 0) throw new Error(`${releasedFile} exports nothing.`);
    const comparison = new TypeComparison(this.#checker, (node) => isOurFile(node.getSourceFile()));
    const compareEach = (kind, directionsOf) =>
      [...released[kind]].flatMap(([name, type]) => {
        const kept = current[kind].get(name);
        if (!kept) return [{ path: name, cause: { text: `is no longer among the exported ${kind}` } }];
        const breaks = directionsOf(type).flatMap((direction) => comparison.compare(type, kept, direction));
        return breaks.map(({ path, cause }) => ({ path: name + path, cause }));
      });

    // Values come first, since their signatures show in which direction each type is used.
    const ofValues = compareEach('values', () => ['given']);
    const ofTypes = compareEach('types', (type) => comparison.directionsOf(type));
    const lines = withoutRepeats([...ofValues, ...ofTypes]).map(({ path, cause }) => `${path} ${cause.text}`);
    return [...new Set(lines)];
  }

  #exportsOf(path: string) {
    const checker = this.#checker;
    const file = this.#program.getSourceFile(path);
    if (!file) throw new Error(`There is no ${path}`);
    const module = checker.getSymbolAtLocation(file);
    const values = new Map();
    for (const value of checker.getPropertiesOfType(checker.getTypeOfSymbol(module))) {
      values.set(value.name, checker.getTypeOfSymbol(value));
    }
    const types = new Map();
    for (const exported of checker.getExportsOfModule(module)) {
      const symbol = exported.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(exported) : exported;
      if (symbol.flags & ts.SymbolFlags.Type) {
        types.set(exported.name, checker.getDeclaredTypeOfSymbol(symbol));
      }
    }
    return { values, types };
  }
}

function isOurFile({ fileName }: ts.SourceFile) {
  return !fileName.includes('/node_modules/');
}

// Finds import cycles between files. Which project may import which is in eslint.config.mjs.
module.exports = {
  forbidden: [{ name: 'no-cycles', severity: 'error', from: {}, to: { circular: true } }],
  options: {
    // A cycle of types alone is as hard to read as any other.
    tsPreCompilationDeps: true,
    includeOnly: '^(apps|libs)/',
    enhancedResolveOptions: { exportsFields: ['exports'] },
  },
};

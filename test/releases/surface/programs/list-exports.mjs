// Prints a line for each runtime export of the modules that the arguments name.
for (const specifier of process.argv.slice(2)) {
  for (const [name, value] of Object.entries(await import(specifier))) {
    console.log(`${specifier} exports the ${typeof value} ${name}`);
  }
}

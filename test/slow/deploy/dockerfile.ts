import { execFileSync } from 'node:child_process';
import { cpSync, existsSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { temporaryFolder } from '../../support/cleanup';
import { ROOT } from '../../support/relay';
import { readProjectFile, tool } from './tools';

/** What the Dockerfile says of the final image. */
export function readDockerfile() {
  const parsed = tool('dockerfile-ast').DockerfileParser.parse(readProjectFile('Dockerfile'));
  const instructions = parsed.getInstructions();
  const lastFrom = instructions.findLastIndex((instruction) => instruction.getKeyword() === 'FROM');
  const build = instructions.slice(0, lastFrom);
  const final = instructions.slice(lastFrom);
  const all = (stage, keyword) => stage.filter((instruction) => instruction.getKeyword() === keyword);
  const texts = (stage, keyword) => all(stage, keyword).map((found) => found.getArgumentsContent());
  const properties = (stage, keyword) =>
    Object.fromEntries(
      all(stage, keyword)
        .flatMap((found) => found.getProperties())
        .map((property) => [property.getName(), property.getValue()]),
    );
  const list = (keyword) => JSON.parse(/\[.*\]/s.exec(texts(final, keyword)[0])[0]);
  return {
    nodeVersion: properties(build, 'ARG').NODE_VERSION,
    buildSteps: texts(build, 'RUN'),
    copies: texts(final, 'COPY').map((text) => text.split(' ')),
    env: properties(final, 'ENV'),
    user: texts(final, 'USER')[0],
    entrypoint: list('ENTRYPOINT'),
    command: list('CMD'),
    healthCheck: list('HEALTHCHECK'),
  };
}

export function inBuildContext(paths: string[]): string[] {
  return tool('@balena/dockerignore')().add(readProjectFile('.dockerignore')).filter(paths);
}

/** Follows the Dockerfile with no engine, and gives a folder that stands for the image's /app. */
export function buildApp({ buildSteps, copies }, node: string) {
  const stage = temporaryFolder();
  const app = temporaryFolder();
  const files = execFileSync('git', ['ls-files', '-z', '--cached', '--others', '--exclude-standard'], {
    cwd: ROOT,
    encoding: 'utf8',
  });
  for (const file of inBuildContext(files.split('\0').filter(Boolean))) {
    if (existsSync(join(ROOT, file))) cpSync(join(ROOT, file), join(stage, file));
  }
  const env = {
    ...Object.fromEntries(
      Object.entries(process.env).filter(([name]) => !/^(npm_(?!config_registry)|NODE_ENV$)/.test(name)),
    ),
    PATH: `${dirname(node)}:${process.env.PATH}`,
    npm_config_prefer_offline: 'true',
  };
  for (const step of buildSteps) execFileSync('sh', ['-c', step], { cwd: stage, env, stdio: 'pipe' });
  for (const [from, to] of copies) execFileSync('mv', [join(stage, relative('/app', from)), join(app, to)]);
  return app;
}

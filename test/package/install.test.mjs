import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import test from 'ava';
import { root, run, scratch, testWith } from '../support/index.mjs';

const example = (...parts) => join(root, 'examples', ...parts);

const PROJECT = {
  'package.json': '{}',
  'simulate.mjs': `import { simulate } from 'espalier-aie';
    console.log((await simulate({ graph: process.argv[2], mode: 'functional' })).status);`,
  'prune.cjs': `require('espalier-aie')
    .prune(process.argv[2], { output: 'out.onnx', ratio: 0.3, method: 'uniform', recover: 'none' })
    .then(({ macsBefore, macsAfter }) => console.log(macsAfter < 0.75 * macsBefore));`,
  'typed.mts': `import { type SimulationResult, simulate } from 'espalier-aie';
    export const result: SimulationResult = await simulate({ graph: 'graph.cpp' });
    // @ts-expect-error
    await simulate({ graph: 1 });`,
};

const WITHOUT_RUST = process.env.PATH.split(delimiter)
  .filter((folder) => !existsSync(join(folder, 'cargo')) || existsSync(join(folder, 'g++')))
  .join(delimiter);

async function install(t, cwd, packages, env = {}) {
  const quiet = ['--prefer-offline', '--no-audit', '--no-fund'];
  const { status, stderr } = await run('npm', ['install', ...quiet, ...packages], { cwd, env });
  t.is(status, 0, stderr);
}

async function useInstalled(t, cwd) {
  const tsc = join(root, 'node_modules', 'typescript', 'bin', 'tsc');
  const types = ['--typeRoots', join(root, 'node_modules', '@types'), '--types', 'node'];
  const [simulated, pruned, checked, tools] = await Promise.all(
    [
      ['simulate.mjs', example('adf', 'graph.cpp')],
      ['prune.cjs', example('fashion', 'model.onnx')],
      [tsc, '--noEmit', '--strict', '--module', 'node20', ...types, 'typed.mts'],
      [join('node_modules', '.bin', 'espalier'), 'env'],
    ].map((args) => run(process.execPath, args, { cwd, env: { PATH: WITHOUT_RUST } })),
  );
  t.is(simulated.stdout, 'finished\n', simulated.stderr);
  t.is(pruned.stdout, 'true\n', pruned.stderr);
  t.is(checked.status, 0, checked.stdout);
  t.regex(tools.stdout, /PYTHONPATH=/, tools.stderr);
  const clients = (top) => readdirSync(join(top, 'crates', 'simulator', 'traffic', 'clients'));
  t.deepEqual(clients(join(cwd, 'node_modules', 'espalier-aie')), clients(root));
}

test('both jobs run from the tarballs, by ESM and CommonJS, and the types hold', async (t) => {
  const cwd = scratch(t, PROJECT);
  const packed = await run(process.execPath, ['--import=tsx', 'scripts/tarballs.ts', cwd], { cwd: root });
  t.is(packed.status, 0, packed.stderr);
  const tarballs = readdirSync(cwd).filter((name) => name.endsWith('.tgz'));
  await install(t, cwd, tarballs, { PATH: WITHOUT_RUST });
  t.deepEqual(readdirSync(join(cwd, 'node_modules', 'espalier-aie', 'native')), ['index.d.ts']);
  const manifestIn = (...folder) => JSON.parse(readFileSync(join(...folder, 'package.json')));
  const platforms = readdirSync(join(root, 'npm')).map((name) => manifestIn(root, 'npm', name));
  t.deepEqual(
    manifestIn(cwd, 'node_modules', 'espalier-aie').optionalDependencies,
    Object.fromEntries(platforms.map(({ name, version }) => [name, version])),
  );
  await useInstalled(t, cwd);
});

// This installs the last commit. It takes the binaries of this build, which would take minutes to compile again.
testWith({ commands: ['git'], files: [join(root, '.git')] })('and from a git URL', async (t) => {
  const cwd = scratch(t, PROJECT);
  await install(t, cwd, [`git+file://${root}`], { ESPALIER_PREBUILT: join(root, 'native') });
  await useInstalled(t, cwd);
});

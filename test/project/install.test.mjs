import { mkdirSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { root, run, scratch } from '../support/index.mjs';

const example = (...parts) => join(root, 'examples', ...parts);

test('both jobs run from the tarballs, by ESM and CommonJS, and the types hold', async (t) => {
  const cwd = scratch(t, {
    'simulate.mjs': `import { simulate } from 'espalier-aie';
      console.log((await simulate({ graph: process.argv[2], mode: 'functional' })).status);`,
    'prune.cjs': `require('espalier-aie')
      .prune(process.argv[2], { output: 'out.onnx', ratio: 0.3, method: 'uniform', recover: 'none' })
      .then(({ macsBefore, macsAfter }) => console.log(macsAfter < 0.75 * macsBefore));`,
    'typed.mts': `import { type SimulationResult, simulate } from 'espalier-aie';
      export const result: SimulationResult = await simulate({ graph: 'graph.cpp' });
      // @ts-expect-error
      await simulate({ graph: 1 });`,
  });
  const packed = await run(process.execPath, ['--import=tsx', 'scripts/tarballs.ts', cwd], { cwd: root });
  t.is(packed.status, 0, packed.stderr);
  for (const tarball of readdirSync(cwd).filter((name) => name.endsWith('.tgz'))) {
    const folder = join(cwd, 'node_modules', tarball.replace(/-[\d.]+\.tgz$/, ''));
    mkdirSync(folder, { recursive: true });
    await run('tar', ['-xzf', tarball, '-C', folder, '--strip-components=1'], { cwd });
  }
  // Links stand in for the download, so that this test needs no network.
  const { dependencies } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
  for (const name of [...Object.keys(dependencies), '@types'])
    symlinkSync(join(root, 'node_modules', name), join(cwd, 'node_modules', name));
  t.deepEqual(readdirSync(join(cwd, 'node_modules', 'espalier-aie', 'native')), ['index.d.ts']);

  const compiler = [
    join(root, 'node_modules', 'typescript', 'bin', 'tsc'),
    '--noEmit',
    '--strict',
    '--skipLibCheck',
    '--module',
    'node20',
  ];
  const [simulated, pruned, checked] = await Promise.all(
    [
      ['simulate.mjs', example('adf', 'graph.cpp')],
      ['prune.cjs', example('fashion', 'model.onnx')],
      [...compiler, 'typed.mts'],
    ].map((args) => run(process.execPath, args, { cwd })),
  );
  t.is(simulated.stdout, 'finished\n', simulated.stderr);
  t.is(pruned.stdout, 'true\n', pruned.stderr);
  t.is(checked.status, 0, checked.stdout);
});

import test from 'ava';
import { espalier, root, run } from '../support/index.mjs';

const DATA = '--limit --normalize --mean --std --threads --seed --input-shape';

// Programs rely on these. More may come, but none may go.
const FLAGS = {
  sim: '-I -D --device --mode --input-dir --output-dir --cycle-timeout --timeout --trace --vcd --profile --system --pl --host',
  report: '-o',
  env: '',
  doctor: '',
  batch: '--workers --redis -o --timeout --memory-limit',
  worker: '--redis --workers',
  inspect: '--input-shape',
  eval: `--data ${DATA}`,
  ana: `--data --calib-limit ${DATA}`,
  prune: `--latency-ratio --cycles --device --tiles --front --ratio --threshold -o --method --data --calib --calib-limit --recover --divisor --exclude --sparse ${DATA}`,
  finetune: `--train --data --teacher --epochs -o ${DATA}`,
  slim: '-o --spec',
  'convert-trace': '-o',
  'ofa train': '--train --epochs -o',
  'ofa search': '--data --calib -o --min-macs --max-macs',
  'ofa extract': '--config --subnet -o',
  map: `--device --tiles --calib --calib-limit --data --verify --trace ${DATA}`,
};

test('every command keeps its flags', async (t) => {
  for (const [command, flags] of Object.entries(FLAGS)) {
    const offered = (await espalier([...command.split(' '), '--help'])).stdout.split(/[\s,]+/);
    t.deepEqual(
      `--json ${flags}`
        .trim()
        .split(' ')
        .filter((flag) => !offered.includes(flag)),
      [],
      command,
    );
  }
});

test('a mistyped command or flag exits 2, and suggests the right one', async (t) => {
  for (const [args, hint] of [
    [['prnue'], /Did you mean prune/],
    [['sim', 'g.cpp', '--devise', 'x', '--json'], /Did you mean --device/],
  ]) {
    const { status, stderr } = await espalier(args);
    t.is(status, 2);
    t.regex(stderr, hint);
  }
});

test('doctor says what to install', async (t) => {
  const { json } = await espalier(['doctor', '--json'], { env: { PATH: '', CXX: '' } });
  const finding = (wanted) => json.findings.find(({ name }) => name === wanted);
  t.true(finding('espalier').found && finding('runner').found);
  t.regex(finding('compiler').detail, /apt install g\+\+/);
  t.like(finding('verilator'), { found: false, neededFor: 'Verilog kernels' });
});

test('importing the package loads no addon, pool or table library', async (t) => {
  const script = `require('espalier-aie'); console.log(Object.keys(require.cache).filter((path) => /\\.node$|piscina|apache-arrow|bullmq/.test(path)).length)`;
  t.is((await run(process.execPath, ['-e', script], { cwd: root })).stdout, '0\n');
});

import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import test from 'ava';
import { connectGenerator, simulate } from 'espalier-aie';
import { python, root, scratch, testWith } from '../../support/index.mjs';
import { withVendorTools } from '../../support/vendor.mjs';

const example = (name) => join(root, 'examples', 'generators', name);
const withPython = testWith({ commands: [python] });

/** Runs the example graph against a generator's shell command. */
async function against(t, command, { files, ...options } = {}) {
  const folder = scratch(t, files);
  // Longer than a socket address can be.
  const socketDir = join(folder, 's'.repeat(110));
  const env = { XTLM_IPC_SOCK_DIR: socketDir, PYTHON: python, EXAMPLE: example(''), PYTHONDONTWRITEBYTECODE: '1' };
  const [generator, result] = await Promise.all([
    withVendorTools(command, { cwd: folder, env }),
    simulate({ graph: example('graph.cpp'), socketDir, outputDir: folder, timeout: 100, onOutput() {}, ...options }),
  ]);
  t.deepEqual(readdirSync(socketDir), [], 'no socket stays behind');
  return { generator, result };
}

const script = (body) => ({
  files: {
    'g.py': `import time\nfrom aie_input_plio import *\nfrom aie_output_plio import *
source, sink = aie_input_plio("samples", "int32"), aie_output_plio("doubled", "int32")\n${body}`,
  },
});

const COMMANDS = {
  Python: [[python], '"$PYTHON" "$EXAMPLE/generator.py"'],
  'C++': [[], 'c++ -std=c++11 "$EXAMPLE/generator.cpp" -pthread -lxtlm_ipc -o generator && ./generator'],
  Octave: [['octave-cli'], 'octave-cli -q --no-history "$EXAMPLE/generator.m"'],
  TypeScript: [[], 'cd "$EXAMPLE" && "$node" --import=tsx generator.mts'],
};

let closedLoopCycles;
for (const [language, [commands, command]] of Object.entries(COMMANDS)) {
  testWith({ commands })(`the ${language} example gets its data back, in as many cycles as the others`, async (t) => {
    const { generator, result } = await against(t, command);
    t.is(generator.stdout, `sum ${8 * 496}\n`, generator.stderr);
    t.like(result, { status: 'finished', kernels: [{ calls: 3 }] });
    closedLoopCycles ??= result.cycles;
    t.is(result.cycles, closedLoopCycles);
  });
}

withPython("cycles ignore a generator's speed, and a closed loop takes longer than an open one", async (t) => {
  const loop = (pause) => `for _ in range(3):
    for n in range(32): source.send_data([n]); time.sleep(${pause})
    sink.receive_data_on_tlast()`;
  const bodies = [loop(0), loop(0.003), 'source.send_data(range(96)); sink.receive_data_with_size(384)'];
  const runs = await Promise.all(bodies.map((body) => against(t, '"$PYTHON" g.py', script(body))));
  const [quick, slow, open] = runs.map(({ result }) => result.cycles);
  t.is(slow, quick);
  t.true(open < quick);
});

withPython('bytes and packets work in functional mode, and from a forked child', async (t) => {
  const source = `import multiprocessing
from axis_master import axis_master
from xilinx_xtlm import ipc_axis_slave_util
source, sink = axis_master("samples"), ipc_axis_slave_util("doubled")
child = multiprocessing.get_context("fork").Process(target=lambda: source.send_data(source.int32ToByteArray(range(-16, 16)), "false"))
child.start()
child.join()
beats = [sink.sample_transaction() for _ in range(32)]
print(source.byteArrayToInt32(beats[0].data), [beat.tlast for beat in beats].index(True))`;
  const { generator, result } = await against(t, '"$PYTHON" g.py', { files: { 'g.py': source }, mode: 'functional' });
  t.is(generator.stdout, '[-32] 31\n', generator.stderr);
  t.is(result.status, 'finished');
});

withPython('a generator that waits for what cannot come ends the run on both sides', async (t) => {
  const { generator, result } = await against(
    t,
    '"$PYTHON" g.py',
    script('source.send_data(range(31)); sink.receive_data()'),
  );
  t.like(result, { status: 'finished', kernels: [{ calls: 0 }] });
  t.regex(generator.stderr, /SimulationEnded: the simulation has finished \(after 0 bytes of 1 on 'doubled'\)/);
});

withPython('a generator that dies ends the run, and an unknown port lists the known ones', async (t) => {
  const body = 'source.send_data(range(32)); aie_input_plio("smaples", "int32")';
  const { generator, result } = await against(t, '"$PYTHON" g.py', script(body));
  t.regex(generator.stderr, /no external port 'smaples'; it has: samples, doubled/);
  t.is(result.status, 'crashed');
  t.regex(result.message, /the generator of samples, doubled died/);
});

test('Node streams carry more than the windows hold', async (t) => {
  const socketDir = scratch(t);
  const samples = Int32Array.from({ length: 1 << 20 }, (_, index) => index);
  const running = simulate({ graph: example('graph.cpp'), socketDir, outputDir: socketDir, onOutput() {} });
  const generator = await connectGenerator({ inputs: ['samples'], outputs: ['doubled'], socketDir });
  const [received] = await Promise.all([
    buffer(generator.output('doubled')),
    pipeline(Readable.from([Buffer.from(samples.buffer)]), generator.input('samples')),
  ]);
  t.true(received.equals(Buffer.from(samples.map((value) => 2 * value).buffer)));
  t.is((await running).status, 'finished');
});

test('receives that overlap are served in their order, and an abort is told as one', async (t) => {
  const [socketDir, controller] = [scratch(t), new AbortController()];
  const running = simulate({ graph: example('graph.cpp'), socketDir, outputDir: socketDir, onOutput() {} });
  const ports = { inputs: ['samples'], outputs: ['doubled'] };
  const generator = await connectGenerator({ ...ports, socketDir, signal: controller.signal });
  const parts = [128, 128].map((bytes) => generator.receive('doubled', bytes));
  const waiting = t.throwsAsync(generator.receive('doubled', 4), { code: 'ABORTED' });
  for (const [index, part] of parts.entries()) {
    await generator.send('samples', new Int32Array(32).fill(index + 1));
    t.deepEqual((await part).data, Buffer.from(new Int32Array(32).fill(2 * index + 2).buffer));
  }
  controller.abort();
  await Promise.all([waiting, running]);
});

test('a generator hears at once that its simulation was stopped', async (t) => {
  const [socketDir, controller] = [scratch(t), new AbortController()];
  const options = { graph: example('graph.cpp'), socketDir, outputDir: socketDir, onOutput() {} };
  const stopped = t.throwsAsync(simulate({ ...options, signal: controller.signal }), { code: 'ABORTED' });
  const generator = await connectGenerator({ outputs: ['doubled'], socketDir });
  controller.abort();
  await t.throwsAsync(generator.receive('doubled', 4), { code: 'RUN_FAILED' });
  await stopped;
  t.deepEqual(readdirSync(socketDir), []);
});

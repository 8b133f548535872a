import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { simulate } from '../../../dist/index.js';
import { build } from '../../../dist/simulator/project/build.js';
import { run } from '../../../dist/simulator/project/run.js';
import { espalier, root, scratch } from '../../support/index.mjs';
import { fixture, lines, range, valuesIn } from './support.mjs';

const header = (id) => 0x8fff0000 + id - (id === 1 ? 0x80000000 : 0);
const packet = (id, words) => [header(id), ...words.slice(0, -1), 'TLAST', words.at(-1)];

test('every construct of the graph API gives the right samples', async (t) => {
  const folder = scratch(t, {
    'ramp.txt': lines(range(64)),
    'pairs.txt': lines(range(8).map((i) => `${2 * i} ${2 * i + 1}`)),
    'packets.txt': lines([...packet(1, range(8)), ...packet(0, [5, 6, 7])]),
  });
  let printed = '';
  const result = await simulate({
    graph: fixture('constructs'),
    mode: 'functional',
    define: ['OFFSET=1000', 'N_UNUSED'],
    inputDir: folder,
    outputDir: join(folder, 'out'),
    onOutput: (text) => {
      printed += text;
    },
  });
  t.is(result.status, 'finished', result.message);

  const call = (i) => Math.floor(i / 8);
  const expected = {
    // Two tiles count their own calls, and two files have a global of one name.
    statics: range(16).map((i) => i + 2 * (call(i) + 1) + 10),
    multirate: range(32),
    'deep/broadcast': range(32).map((i) => i + 1000),
    margin: [...Array(8).fill(0), ...range(8)],
    held: [...range(8), ...range(8)],
    classes: range(16).map((i) => i * ((i % 8) + 1) * 2 + 5 + call(i)),
    // Each tile changes its own copy of the graph's table.
    tables: range(16).map((i) => i + 2 * (100 * ((i % 8) + 1) + call(i))),
    cascade: range(16).map((i) => Math.ceil(i / 2)),
    rtp: [10, 18, 26, 34, 22, 35, 48, 61],
  };
  for (const [name, values] of Object.entries(expected))
    t.deepEqual(valuesIn(folder, 'out', `${name}.txt`), values, name);

  const words = valuesIn(folder, 'out', 'packets.txt');
  const [streamed, buffered] = words[0] & 1 ? [words.slice(9), words.slice(0, 9)] : [words.slice(0, 4), words.slice(4)];
  t.deepEqual(
    [streamed[0] & 0x701f, ...streamed.slice(1)],
    [0x3000, -5, -6, new Int32Array(Float32Array.of(7).buffer)[0]],
  );
  t.deepEqual([buffered[0] & 0x701f, ...buffered.slice(1)], [1, ...range(8).map((i) => i + 1)]);

  t.is(printed, 'parameters on arch 10\ntotal 88\nparameters on arch 10\ntotal 166\nmemory 1 0\nmemory 1 2\n');
  const kernel = (name) => result.kernels.find((each) => each.name === name);
  t.like(kernel('count_tens'), { tile: { column: 20, row: 5 }, calls: 2 });
  t.like(kernel('count_calls[1]'), { tile: { column: 7, row: 3 } });
  t.like(kernel('offset_by[0]'), { calls: 4 });
  t.like(kernel('Affine::run'), { calls: 2 });
  t.like(
    result.ports.find(({ name }) => name === 'broadcast'),
    { direction: 'out', bytes: 128 },
  );
});

test('a constraint file knows kernels by their C++ names, and global memory starts from an image', async (t) => {
  const folder = scratch(t, {
    'ramp.txt': lines(range(64)),
    'pairs.txt': lines(range(16).map((i) => `${i} ${i}`)),
    'packets.txt': lines([...packet(1, range(8)), ...packet(0, [5])]),
    'image.txt': '0x0:\n0x29\n',
    'place.json': JSON.stringify({ NodeConstraints: { 'rtp.k': { tile: { column: 3, row: 2 } } } }),
  });
  const options = { graph: fixture('constructs'), mode: 'functional', define: ['OFFSET=1000', 'N_UNUSED'] };
  let printed = '';
  const result = await run(await build({ ...options, constraints: join(folder, 'place.json') }), {
    inputDir: folder,
    outputDir: join(folder, 'out'),
    gmInitFile: join(folder, 'image.txt'),
    onOutput: (text) => {
      printed += text;
    },
  });
  t.deepEqual(result.kernels.find(({ name }) => name === 'parameters').tile, { column: 3, row: 2 });
  t.regex(printed, /memory 42 0/);
});

test('platforms, windows and a run for ever work, in a folder with an awkward name', async (t) => {
  const name = `dé "j'a" #1 $x`;
  const folder = scratch(t, {
    [`${name}/graph.cpp`]: readFileSync(fixture('platform')),
    [`${name}/data/in.txt`]: lines(range(8).map((i) => `${2 * i} 1 ${2 * i + 1} 1`)),
  });
  const cwd = join(folder, name);
  const { status, stdout, stderr } = await espalier(['sim', 'graph.cpp', '--mode', 'functional'], { cwd });
  t.is(status, 0, stderr);
  t.regex(stdout, /^sum_halves +\(\d+,\d+\) +2$/m);
  const block = (start) => range(8).map((i) => start + i + 0.5);
  const values = [...Array(8).fill(0), ...block(0).reverse(), ...block(0), ...block(8).reverse()];
  t.deepEqual(valuesIn(cwd, 'x86simulator_output/data/out.txt'), values);
});

test('shared and external buffers are walked by their tiling, in a graph that main constructs', async (t) => {
  const folder = scratch(t, { 'ramp.txt': lines(range(32)) });
  const options = { graph: fixture('memory-tile'), device: 've2802', mode: 'functional' };
  const result = await simulate({ ...options, inputDir: folder, outputDir: folder });
  t.is(result.status, 'finished', result.message);
  const transposed = range(32).map((i) => (i % 4) * 8 + Math.floor(i / 4) + 20);
  t.deepEqual(valuesIn(folder, 'transposed.txt'), transposed);
  t.deepEqual(valuesIn(folder, 'columns.txt'), transposed);

  const { graph, tiles } = (await build(options)).placed;
  const places = Object.fromEntries(graph.nodes.map(({ name }, id) => [name, `${tiles[id].column},${tiles[id].row}`]));
  t.like(places, {
    ...{ 'add_architecture[0]': '3,2', 'shared_buffer[0]': '5,-1', original_in: '6,-3', original_out: '6,-3' },
    ...{ 'add_architecture[1]': '25,5', 'shared_buffer[1]': '27,-1', copy_in: '28,-3', copy_out: '28,-3' },
    'add_architecture[3]': '15,6',
  });
});

test('the example checks itself, and gives the same cycles and times again', async (t) => {
  const cwd = scratch(t);
  const simulateExample = async () => {
    const { status, json, stderr } = await espalier(['sim', join(root, 'examples/adf/graph.cpp'), '--json'], { cwd });
    t.is(status, 0, stderr);
    t.is(stderr, '4096 of 4096 samples match the scalar model\n');
    return { json, text: readFileSync(join(cwd, 'aiesimulator_output/monitor.txt'), 'utf8') };
  };
  const first = await simulateExample();
  t.regex(first.text, /^T \d+ [pnu]s\n(-?\d+ ){4}\nT /);
  t.true(first.json.kernels.every(({ calls, cycles }) => calls === 16 && cycles > 0 && cycles < first.json.cycles));
  t.deepEqual(await simulateExample(), first);

  const limit = Math.floor(first.json.cycles / 2);
  const cut = await espalier(['sim', join(root, 'examples/adf/graph.cpp'), '--json', '--cycle-timeout', limit], {
    cwd,
  });
  t.like(cut, { status: 0, json: { status: 'timeout', cycles: limit } });
});

import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { espalier, root, scratch, testWith } from '../../support/index.mjs';

const shapes = join(root, 'test', 'simulator', 'timing', 'shapes');
const ITERATIONS = 4;
const TOLERANCE = 0.2;
const BYTES = { int16: 2, int32: 4, float: 4, cint16: 4, cint32: 8, cfloat: 8 };

// Cycles between two iterations, from the benchmark tables of AMD's DSP library 2024.2.
const PUBLISHED = {
  vc1902: {
    'fir<int16, int16, 32>': 373,
    'fir<int32, int16, 16>': 373,
    'fir<int32, int16, 32>': 634,
    'fir<int32, int32, 16>': 631,
    'fir<int32, int32, 32>': 1147,
    'fir<cint16, int16, 16>': 373,
    'fir<cint16, int16, 32>': 634,
    'fir<cint16, int16, 128>': 2192,
    'fir<cint16, int16, 256>': 4267,
    'fir<cint16, cint16, 16>': 631,
    'fir<cint16, cint16, 32>': 1147,
    'fir<cint32, int16, 16>': 664,
    'fir<cint32, int16, 32>': 1181,
    'fir<cint32, int32, 16>': 1176,
    'fir<cint32, cint16, 16>': 1176,
    'fir<cint32, cint16, 32>': 2207,
    'fir<cint32, cint32, 16>': 2148,
    'fir<cint32, cint32, 32>': 4211,
    'fir<float, float, 16>': 1231,
    'fir<cfloat, float, 16>': 2462,
    'fft<cint16, 64>': 240,
    'fft<cint16, 128>': 301,
    'fft<cint16, 256>': 468,
    'fft<cint16, 512>': 872,
    'fft<cint16, 1024>': 1624,
    'fft<cint32, 64>': 252,
    'fft<cfloat, 128>': 681,
    'fft<cfloat, 256>': 1339,
    'fft<cfloat, 512>': 2771,
  },
  ve2802: {
    'fir<cint16, int16, 16>': 450,
    'fir<cint16, int16, 32>': 729,
    'fft<cint16, 128>': 274,
    'fft<cint16, 256>': 446,
    'fft<cint16, 512>': 899,
    'fft<cint16, 1024>': 1649,
  },
};

function project(kernels) {
  const files = {};
  const chains = kernels.map((kernel, index) => {
    const [, element, type, points] = /^(\w+)<(\w+), (\w+)/.exec(kernel);
    const bytes = BYTES[type] * (element === 'fft' ? Number(points) : 256);
    const line = '1 '.repeat(type.endsWith('16') ? 4 : 2);
    files[`in${index}.txt`] = `${line}\n`.repeat((ITERATIONS * bytes) / 8);
    return `add(kernel::create(${kernel}), "${index}");`;
  });
  files['graph.cpp'] = `#include "kernels.h"
    using namespace adf;
    struct Shapes : graph {
      void add(kernel k, std::string id) {
        source(k) = "kernels.cc";
        runtime<ratio>(k) = 0.9;
        connect(input_plio::create("in" + id, plio_64_bits, "in" + id + ".txt", 625).out[0], k.in[0]);
        connect(k.out[0], output_plio::create("out" + id, plio_64_bits, "out" + id + ".txt", 625).in[0]);
      }
      Shapes() { ${chains.join('\n')} }
    } all;
    int main() { all.init(); all.run(${ITERATIONS}); all.end(); }`;
  return files;
}

for (const [device, periods] of Object.entries(PUBLISHED)) {
  testWith({ commands: ['g++'] })(`${device}: kernels of published shapes keep the published periods`, async (t) => {
    const cwd = scratch(t, project(Object.keys(periods)));
    const flags = ['--device', device, '-I', shapes, '--heap-size', '24000', '--json'];
    const run = await espalier(['sim', 'graph.cpp', ...flags], { cwd });
    t.is(run.status, 0, run.stderr);
    for (const [index, [kernel, published]] of Object.entries(periods).entries()) {
      const text = readFileSync(join(cwd, 'aiesimulator_output', `out${index}.txt`), 'utf8');
      const times = [...text.matchAll(/^T ([\d.]+) (\w+)/gm)].map(
        ([, time, unit]) => time * { ps: 1e-3, ns: 1, us: 1e3 }[unit],
      );
      const step = times.length / ITERATIONS;
      const period = 1.25 * (times.at(-step) - times.at(-2 * step));
      t.true(Math.abs(period / published - 1) <= TOLERANCE, `${kernel}: ${period} cycles, published ${published}`);
    }
  });
}

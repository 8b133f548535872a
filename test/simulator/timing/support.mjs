import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { espalier, scratch } from '../../support/index.mjs';

export const SAMPLES = 256;

/** A project in which each body is a kernel from a buffer `in` to a buffer `out`, of 32-bit samples. */
export function projectOf(bodies, { prelude = '', type = 'int32' } = {}) {
  const ports = `adf::input_buffer<${type}>& __restrict in, adf::output_buffer<${type}>& __restrict out`;
  const signatures = bodies.map((_, index) => `void k${index}(${ports})`);
  const includes = '#include <adf.h>\n#include <aie_api/aie.hpp>\n#include <algorithm>\n';
  return {
    'in.txt': Array.from({ length: SAMPLES }, (_, index) => `${((index * 37) % 101) - 50}\n`).join(''),
    'kernels.cc': `${includes}${prelude}\n${bodies.map((body, index) => `${signatures[index]} {\n${body}\n}\n`).join('')}`,
    'graph.cpp': `#include <adf.h>
      using namespace adf;
      ${signatures.join(';\n')};
      struct All : graph {
        input_plio in = input_plio::create("in", plio_32_bits, "in.txt");
        void add(kernel k, std::string id) {
          source(k) = "kernels.cc";
          runtime<ratio>(k) = 0.9;
          dimensions(k.in[0]) = dimensions(k.out[0]) = {${SAMPLES}};
          connect(in.out[0], k.in[0]);
          connect(k.out[0], output_plio::create(id, plio_32_bits, id + ".txt").in[0]);
        }
        All() { ${bodies.map((_, index) => `add(kernel::create(k${index}), "out${index}");`).join('\n')} }
      } all;
      int main() { all.init(); all.run(1); all.end(); }`,
  };
}

/** Simulates the bodies, and gives the result with the samples of each kernel. */
export async function simulate(t, bodies, { compiler = 'g++', flags = [], cwd, ...options } = {}) {
  const folder = cwd ?? scratch(t, projectOf(bodies, options));
  const run = await espalier(['sim', 'graph.cpp', '--json', ...flags], { cwd: folder, env: { CXX: compiler } });
  if (run.status !== 0) throw new Error(run.stderr);
  const kernels = bodies.map((_, index) => ({
    ...run.json.kernels.find((kernel) => kernel.function === `k${index}`),
    samples: readFileSync(join(folder, 'aiesimulator_output', `out${index}.txt`), 'utf8').replace(/^T.*\n/gm, ''),
  }));
  return { ...run.json, kernels, cwd: folder, stderr: run.stderr };
}

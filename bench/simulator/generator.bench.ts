// A Python generator that sends large blocks, beside the same graph on text files.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { cpSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { compare, python, seconds } from '../harness';

const { simulate } = require('../..') as typeof import('../../ts');

const [BLOCK, BLOCKS] = [1 << 16, 64];
const SUM = BLOCKS * BLOCK * (BLOCK - 1);
const GENERATOR = `from aie_input_plio import aie_input_plio
from aie_output_plio import aie_output_plio
source, sink = aie_input_plio("samples", "int32"), aie_output_plio("doubled", "int32")
block = list(range(${BLOCK}))
for _ in range(${BLOCKS}):
    source.send_data(block, True)
print(sum(sum(sink.receive_data_with_size(${4 * BLOCK})) for _ in range(${BLOCKS})))`;

const folder = mkdtempSync(join(tmpdir(), 'espalier-bench-'));
const common = { inputDir: folder, outputDir: folder, socketDir: folder, onOutput: (): void => {} };

async function withGenerator(): Promise<void> {
  const env = {
    ...process.env,
    XTLM_IPC_SOCK_DIR: folder,
    PYTHONPATH: join(__dirname, '..', '..', 'crates', 'simulator', 'traffic', 'clients', 'python'),
  };
  const [{ stdout }] = await Promise.all([
    promisify(execFile)(python, ['-B', '-c', GENERATOR], { env }),
    simulate({ ...common, graph: join(folder, 'graph.cpp') }),
  ]);
  assert.equal(Number(stdout), SUM);
}

async function main(): Promise<void> {
  cpSync(join(__dirname, '..', '..', 'examples', 'generators'), folder, { recursive: true });
  const source = readFileSync(join(folder, 'graph.cpp'), 'utf8');
  writeFileSync(join(folder, 'files.cpp'), source.replace(/"(\w+)", adf::plio_32_bits/g, '$&, "$1.txt"'));
  writeFileSync(
    join(folder, 'samples.txt'),
    Array.from({ length: BLOCK }, (_, index) => `${index}\n`)
      .join('')
      .repeat(BLOCKS),
  );
  const withFiles = (): Promise<unknown> => simulate({ ...common, graph: join(folder, 'files.cpp') });
  await withFiles();
  const values = readFileSync(join(folder, 'doubled.txt'), 'latin1').match(/^\d+/gm) ?? [];
  assert.equal(
    values.reduce((sum, value) => sum + Number(value), 0),
    SUM,
  );
  await withGenerator();
  await compare({
    name: 'a Python generator',
    peer: 'text files',
    target: 0.5,
    ours: () => seconds(withGenerator),
    theirs: () => seconds(withFiles),
  });
}

void main().finally(() => rmSync(folder, { recursive: true }));

// Runs the manual's examples, with a small stand-in for each model, data set and project that they name.
import { existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import test from 'ava';
import { onnxModel } from '../pruner/model/onnx.mjs';
import { noise } from '../pruner/search/support.mjs';
import { cli, root, run, scratch } from '../support/index.mjs';

const PAGES = [
  'README.md',
  'CONTRIBUTING.md',
  ...readdirSync(join(root, 'docs'), { recursive: true }).map((name) => `docs/${name}`),
]
  .filter((page) => page.endsWith('.md'))
  .map((page) => ({ page, text: readFileSync(join(root, page), 'utf8') }));

// These need a server or a second process, and the tests of their features run them.
const RUN_ELSEWHERE = /--redis|examples\/(generators|system|service)|--pl /;

const weight = (seed, ...shape) => ({ shape, values: noise(shape[0] * shape[1], seed, 0.5) });
const MODEL = onnxModel({
  inputs: { x: ['N', 3, 32, 32] },
  outputs: { logits: ['N', 10] },
  weights: {
    w1: weight(1, 16, 3, 1, 1),
    w2: weight(2, 24, 16, 1, 1),
    w3: weight(3, 16, 24, 1, 1),
    w4: weight(4, 16, 10),
  },
  nodes: {
    first: ['Conv', 'x', 'w1'],
    a: ['Relu', 'first'],
    second: ['Conv', 'a', 'w2'],
    b: ['Relu', 'second'],
    third: ['Conv', 'b', 'w3'],
    pooled: ['GlobalAveragePool', 'third'],
    flat: ['Flatten', 'pooled'],
    logits: ['MatMul', 'flat', 'w4'],
  },
});
const PICTURES = Array.from({ length: 20 }, (_, index) =>
  Buffer.from(noise(3072, index + 1).map((value) => 128 + value * (10 + 5 * index))),
);

function writeClassFolders(folder) {
  PICTURES.forEach((pixels, index) => {
    mkdirSync(join(folder, `${index % 10}`), { recursive: true });
    writeFileSync(
      join(folder, `${index % 10}`, `${index}.ppm`),
      Buffer.concat([Buffer.from('P6 32 32 255\n'), pixels]),
    );
  });
}

/** Makes the inputs that an example names and that no earlier one has made. */
function provideInputs(cwd, code) {
  const inputs = code.replace(/(-o |output: '|save\(')\S+/g, '');
  for (const [name] of inputs.matchAll(/(?<=[\s'])[\w-]+(\.onnx|\.bin|\/(?=[\s']))/g)) {
    const path = join(cwd, name);
    if (existsSync(path)) continue;
    if (name.endsWith('/')) writeClassFolders(path);
    else if (name.endsWith('.onnx')) writeFileSync(path, MODEL);
    else writeFileSync(path, Buffer.concat(PICTURES.flatMap((pixels, index) => [Buffer.of(index % 10), pixels])));
  }
}

function project(t) {
  const cwd = scratch(t, {
    'jobs.jsonl': '{"id": "one", "graph": "src/graph.cpp"}\n',
    'map.mjs': 'export const meanAveragePrecision = async (model) => (await model.inspect()).macs / 1e6;',
  });
  const example = join(root, 'examples', 'adf');
  const links = {
    'node_modules/espalier-aie': root,
    examples: join(root, 'examples'),
    src: example,
    'cases/1': example,
    'cases/2': example,
    'before.arrow': 'run.arrow',
    'after.arrow': 'run.arrow',
  };
  for (const [name, target] of Object.entries(links)) {
    mkdirSync(dirname(join(cwd, name)), { recursive: true });
    symlinkSync(target, join(cwd, name));
  }
  return cwd;
}

function examplesOf(text, page) {
  return [...text.matchAll(/^```(js|sh)\n(.*?)^```$/gms)].flatMap(([, language, code]) => {
    if (language === 'js') return [{ language, code }];
    if (isFollowed(page)) return [];
    const lines = code.replaceAll('\\\n', '').replace(/^npx /gm, '').split('\n');
    return lines
      .filter((line) => /^espalier /.test(line) && !RUN_ELSEWHERE.test(line))
      .map((code) => ({ language, code }));
  });
}

// tutorials.test.mjs follows the commands of these pages.
const isFollowed = (page) => page === 'README.md' || page.startsWith('docs/tutorials/');

for (const { page, text } of PAGES.filter(({ page, text }) => examplesOf(text, page).length > 0)) {
  test(`the examples of ${page} run`, async (t) => {
    const cwd = project(t);
    for (const { language, code } of examplesOf(text, page)) {
      provideInputs(cwd, `${code}\n`);
      writeFileSync(join(cwd, 'example.mjs'), code);
      const { status, stderr } = await (language === 'js'
        ? run(process.execPath, ['example.mjs'], { cwd })
        : run('sh', ['-c', code.replace('espalier', '"$0" "$1"'), process.execPath, cli], { cwd }));
      t.is(status, 0, `${code}\n${stderr.slice(-600)}`);
    }
  });
}

test('the generated pages are those of the source', async (t) => {
  const { status, stderr } = await run(process.execPath, ['--import=tsx', 'scripts/docs.ts', '--check'], { cwd: root });
  t.is(status, 0, stderr);
});

test('every link leads to a file and a heading, and the README lists every page', (t) => {
  const anchorsOf = (path) =>
    [...readFileSync(path, 'utf8').matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  for (const { page, text } of PAGES) {
    const prose = text.replace(/^```.*?^```$/gms, '').replace(/`[^`\n]*`/g, '');
    for (const [link, file, anchor] of prose.matchAll(/\]\((?!https:)([^)#]*)(?:#([^)]*))?\)/g)) {
      const target = file === '' ? join(root, page) : join(root, dirname(page), file);
      t.true(existsSync(target) && (anchor === undefined || anchorsOf(target).includes(anchor)), `${page}: ${link}`);
    }
    t.true(page === 'README.md' || PAGES[0].text.includes(`(${page})`), `${page} is not in the README`);
  }
});

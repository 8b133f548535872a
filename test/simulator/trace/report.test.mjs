import { execSync } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import test from 'ava';
import { chromium } from 'playwright-core';
import { Graph, inspectModel, mapModel, prune, readTrace, simulate, writeReport } from '../../../dist/index.js';
import { espalier, root, testWith } from '../../support/index.mjs';
import { AWKWARD_NAME, finish, hangingGraph, mixedGraph, ramp, rowsOf } from './support.mjs';

const folder = mkdtempSync(join(tmpdir(), 'espalier-'));
const file = (name) => resolve(folder, name);
const inBrowser = testWith({ commands: ['chromium'] });
let fast;
let browser;

test.before(async () => {
  fast = await finish(mixedGraph({ trace: file('fast.arrow'), traceData: true }));
  await finish(mixedGraph({ trace: file('slow.arrow') }, { slow: 900, fifoDepth: 32 }));
  await finish(mixedGraph({ trace: file('names.arrow'), mode: 'functional' }, { name: AWKWARD_NAME }));
  await finish(hangingGraph({ trace: file('hang.arrow') }));
});

test.after.always(async () => {
  await (await browser)?.close();
  rmSync(folder, { recursive: true });
});

async function open(t, trace, other, options) {
  const { output } = await writeReport({
    trace: file(trace),
    other: other && file(other),
    output: file(`${randomUUID()}.html`),
    ...options,
  });
  const page = await visit(t, output);
  await page.locator('.plot[aria-label]').waitFor();
  return { page, tab: (name) => page.getByRole('tab', { name }).click() };
}

/** Fails the test if the page throws, or asks for anything but itself. */
async function visit(t, output) {
  browser ??= chromium.launch({ executablePath: execSync('command -v chromium').toString().trim() });
  const page = await (await browser).newPage({ viewport: { width: 1280, height: 900 } });
  const url = pathToFileURL(output).href;
  page.on('pageerror', (error) => t.fail(error.stack));
  page.on('request', (request) => t.is(request.url(), url));
  t.teardown(() => page.close());
  await page.goto(url);
  return page;
}

const visible = (page, selector) => page.locator(`${selector}:visible`);
const nextFrame = (page) => page.evaluate(() => new Promise(requestAnimationFrame));

test('the command says why a graph hangs, what limits it, and what changed', async (t) => {
  const { stdout } = await espalier(['report', 'hang.arrow', '-o', 'hang.html'], { cwd: folder });
  t.regex(stdout, /The graph hangs: .*wait for each other/);
  t.regex(stdout, /fork has waited since cycle \d+ for room in the stream at out\[0\] \(direct, to add\)/);
  t.regex(stdout, /direct is full at \d+ words.*fifo_depth/);
  t.regex(stdout, /^ +fifo_depth = \d+ on .* clears it\.$/m);

  const { json } = await espalier(['report', 'fast.arrow', 'slow.arrow', '-o', 'both.html', '--json'], { cwd: folder });
  t.regex(json.runs[1].findings[0], /^The kernel scale limits the graph: .* 900 cycles a call/);
  t.regex(json.comparison[0], /^slow\.arrow is [\d.]+ times slower than fast\.arrow/);
  t.regex(json.changes.join('\n'), /middle, FIFO words: \d+ to \d+/);
  t.regex(json.changes.join('\n'), /scale, cycles a call: [\d.]+ to 900 \+/);

  const cut = await writeReport({ trace: file('fast.arrow'), output: file('cut.html'), maxEvents: 50 });
  t.regex(cut.warnings[0], /the page holds 50 events, up to cycle \d+/);
  await t.throwsAsync(writeReport({ trace: file('fast.arrow'), output: file('fast.arrow') }), { message: /overwrite/ });
});

inBrowser('one run', async (t) => {
  const { page, tab } = await open(t, 'fast.arrow');
  const rows = rowsOf(await readTrace(file('fast.arrow')));
  const { throughputMBps } = fast.ports.find((port) => port.name === 'out');
  const shown = await page.getByRole('table', { name: 'Ports' }).getByRole('row', { name: /^out/ }).innerText();
  t.true(shown.includes(`${throughputMBps.toLocaleString('en-US', { maximumFractionDigits: 1 })} MB/s`), shown);

  // A net chosen in the graph is chosen in the array, the timeline and the events.
  await tab('Graph');
  t.is(await visible(page, 'g.node').count(), 6);
  await page.getByRole('row', { name: /^middle/ }).click();
  t.regex(await visible(page, '.details').innerText(), /smooth\.out\[0\][\s\S]*negate\.in\[0\]/);
  await tab('Array');
  t.is(
    await page.locator('[aria-label=Array] .net.selected').getAttribute('aria-label'),
    'smooth.out[0] → negate.in[0]',
  );
  await page.locator('.label.selected', { hasText: 'middle' }).waitFor();
  await tab('Events');
  await page.getByRole('button', { name: 'Next', exact: true }).click();
  t.regex(await page.locator('.line.current').innerText(), /middle/);

  // The filter finds data, and Next and Previous move the cursor.
  await page.keyboard.press('Escape');
  await page.getByLabel('Column').selectOption('Data');
  await page.getByLabel('Filter events').fill('-15:-12:-9');
  await page.getByRole('button', { name: 'Next', exact: true }).click();
  t.regex(await page.locator('.line.current').innerText(), /scale\.out\[0\]/);
  await page.getByRole('button', { name: 'Next', exact: true }).click();
  t.regex(await page.locator('.line.current').innerText(), /smooth\.in\[0\]/);
  await page.getByRole('button', { name: 'Previous', exact: true }).click();
  t.regex(await page.locator('.events [role=status]').innerText(), /^1 of 2 matches/);

  // The arrow keys step from state to state of a row.
  await page.keyboard.press('Escape');
  await page.locator('.label.head', { hasText: 'smooth' }).click();
  const states = rows.filter(
    ({ kind, actor }) =>
      /^(kernel|main|\w+_stall)$/.test(kind) && actor === rows.find((row) => row.subject === 'smooth').actor,
  );
  const edges = [...new Set(states.flatMap(({ start, end }) => [start, end]))].sort((a, b) => a - b);
  for (const key of ['Right', 'Right', 'Right', 'Right', 'Left']) await page.keyboard.press(`Arrow${key}`);
  t.true((await page.locator('.chips').innerText()).includes(`cycle ${edges[2]} `));

  // A drag chooses the time of the statistics, and the wheel zooms.
  const box = await page.locator('.plot').boundingBox();
  await page.mouse.move(box.x + 200, box.y + 30);
  await page.mouse.down();
  await page.mouse.move(box.x + 600, box.y + 30);
  await page.mouse.up();
  await tab('Statistics');
  const number = (text) => Number(text.replaceAll(',', ''));
  const [from, to] = /([\d,]+) to ([\d,]+)/
    .exec(await page.locator('.chips').innerText())
    .slice(1)
    .map(number);
  const inside = (row) => Math.max(0, Math.min(row.end, to) - Math.max(row.start, from));
  const waited = states.filter((row) => row.kind === 'lock_stall').reduce((total, row) => total + inside(row), 0);
  const cells = await visible(page, '[aria-label=Cores] tr:has-text("smooth") td.number').evaluateAll((all) =>
    all.map((cell) => cell.firstChild.data),
  );
  t.is(number(cells[1]), waited);
  t.is(
    cells.map(number).reduce((a, b) => a + b),
    to - from,
  );
  const before = await page.locator('.plot').getAttribute('aria-label');
  await page.mouse.move(box.x + 400, box.y + 30);
  await page.mouse.wheel(0, -400);
  await page.locator(`.plot:not([aria-label="${before}"])`).waitFor();

  await tab('Profile');
  const { cycles } = fast.kernels.find((kernel) => kernel.name === 'smooth');
  const profile = await page
    .getByRole('table', { name: 'Functions' })
    .getByRole('row', { name: /smooth/ })
    .innerText();
  t.regex(profile, new RegExp(`\\s6\\s+${cycles.toLocaleString('en-US')}\\s`));
});

inBrowser('a deadlock', async (t) => {
  const { page, tab } = await open(t, 'hang.arrow');
  await page.locator('.verdict li', { hasText: 'fork has waited' }).getByRole('button').click();
  await tab('Graph');
  t.is(await page.locator('.net.stuck.selected').getAttribute('aria-label'), 'fork.out[0] → add.in[0]');
  t.regex(await page.locator('g.node[aria-label=fork]').textContent(), /Stream stall/);
  await page.getByLabel('Filter rows').fill('lock ping');
  await page.locator('.label', { hasText: 'in[0] lock ping' }).click();
  await page.keyboard.press('End');
  await page.keyboard.press('ArrowLeft');
  await nextFrame(page);
  t.regex(await page.locator('.timeline .status').innerText(), /never released/);

  await page.getByLabel('Filter rows').fill('fork');
  const { x, y, width } = await page.locator('.plot').boundingBox();
  await page.mouse.move(x + width - 5, y + 10);
  t.regex(await page.locator('.tooltip').innerText(), /Stream stall fork\.out\[0\].*never ends/);
});

inBrowser('two runs', async (t) => {
  const { page, tab } = await open(t, 'fast.arrow', 'slow.arrow');
  await page.getByRole('row', { name: /scale cycles a call/ }).click();
  await tab('Graph');
  t.is(await page.locator('g.node.selected[aria-label=scale]').count(), 2);
  await nextFrame(page);
  t.deepEqual(await page.locator('.label.head.selected .letter').allInnerTexts(), ['A', 'B']);
});

inBrowser(
  'a system: PL kernels have their load, one of them is the limit, and a linked PLIO is listed once',
  async (t) => {
    const { page, tab } = await open(t, join(root, 'test', 'simulator', 'trace', 'fixtures', 'system-version-1.arrow'));
    t.regex(await page.locator('.verdict h2').innerText(), /^The PL kernel sum limits the graph/);
    const ports = await page.getByRole('table', { name: 'Ports' }).locator('td:first-child').allInnerTexts();
    t.deepEqual(ports, ['samples', 'doubled']);
    await tab('Graph');
    // 64 samples at 100 MHz are 800 of the array's cycles.
    t.regex(await page.locator('g.node.pl[aria-label=sum]').textContent(), /52\.4% busy/);
    t.regex(await page.getByRole('row', { name: /^sum\.m_axis/ }).innerText(), /256 B\s+256 B/);
    await tab('Profile');
    t.regex(await page.getByRole('table', { name: 'Loops' }).innerText(), /twice\.cpp:\d+\s+twice/);
  },
);

inBrowser('names stay text', async (t) => {
  const { page, tab } = await open(t, 'names.arrow');
  for (const name of ['Graph', 'Array', 'Statistics', 'Events', 'Profile']) await tab(name);
  t.true((await page.getByRole('table', { name: 'Functions' }).textContent()).includes(AWKWARD_NAME));
  t.deepEqual(await page.evaluate(() => [window.attacked, document.images.length]), [undefined, 0]);
});

/** Copies `blocks` blocks of `samples` through a row of kernels. */
async function traceRow(name, { samples = 64, blocks = 1, kernels = 1, mode, ...kernel }) {
  const graph = new Graph({ trace: file(name), mode });
  let last = graph.source({ name: 'in', type: 'int32', data: ramp(samples * blocks), widthBits: 128 });
  for (let index = 0; index < kernels; index++) {
    const next = graph.elementwise({ name: `k${index}`, type: 'int32', samples, operation: 'copy', ...kernel });
    graph.connect(last, next);
    last = next;
  }
  graph.connect(last, graph.sink({ name: 'out', type: 'int32' }));
  return finish({ graph, iterations: blocks });
}

const headline = (page) => page.locator('.verdict:visible h2').innerText();
const colourOf = (page, name) => page.getByRole('row', { name }).locator('b').getAttribute('class');

inBrowser('two runs are compared by all their time, and not by the rate of a burst', async (t) => {
  await traceRow('quick.arrow', { cycles: 20000 });
  await traceRow('twice.arrow', { cycles: 40000 });
  const { page } = await open(t, 'quick.arrow', 'twice.arrow');
  t.regex(await headline(page), /^B is 1\.9\d times slower than A/);
  t.regex(await page.locator('.verdict:visible').innerText(), /The latency rises from 20,\d+ to 40,\d+ cycles/);

  const model = join(root, 'examples', 'fashion', 'model.onnx');
  const many = await mapModel(model, { tiles: 16, trace: file('16.arrow') });
  const few = await mapModel(model, { tiles: 4, trace: file('4.arrow') });
  const [, factor] = /^B is ([\d.]+) times slower/.exec(await headline((await open(t, '16.arrow', '4.arrow')).page));
  t.true(Math.abs(factor / (few.cycles / many.cycles) - 1) < 0.05, factor);
});

inBrowser('any two runs have a headline, and colours by the work done', async (t) => {
  await traceRow('small.arrow', { samples: 32, blocks: 16, kernels: 2 });
  await traceRow('large.arrow', { samples: 128, blocks: 16, kernels: 2 });
  const { page: sizes } = await open(t, 'small.arrow', 'large.arrow');
  t.regex(await headline(sizes), /^B is .* A: [\d,.]+ MB\/s against/);
  t.is(await colourOf(sizes, /^k0 cycles a call/), 'better');

  await traceRow('untimed.arrow', { samples: 32, blocks: 16, kernels: 2, mode: 'functional' });
  t.regex(await headline((await open(t, 'small.arrow', 'untimed.arrow')).page), /^B is functional/);

  await finish(hangingGraph({ trace: file('later.arrow') }, { fifoDepth: 128 }));
  const { page: hangs } = await open(t, 'later.arrow', 'hang.arrow');
  t.is(await headline(hangs), 'Both ended as "deadlock", and B got less far than A.');
  t.is(await colourOf(hangs, /^in bytes/), 'worse');
  t.is(await hangs.locator('.better').count(), 0);
});

inBrowser('the result and the report name one limit, in a short run too', async (t) => {
  const { limit } = await traceRow('short.arrow', { ports: 'stream' });
  t.regex(limit.message, /^port out limits the graph/);
  t.regex(await headline((await open(t, 'short.arrow')).page), /^The port out limits the graph/);
});

inBrowser('the example: DMA channels run while they move data, and nothing is an alarm', async (t) => {
  const graph = join(root, 'examples', 'adf', 'graph.cpp');
  await simulate({ graph, trace: file('example.arrow'), outputDir: file('example'), onOutput() {} });
  const { page, tab } = await open(t, 'example.arrow');
  t.notRegex(await page.locator('.legend:visible').innerText(), /Never released/);
  await tab('Statistics');
  const running = visible(page, '[aria-label="DMA channels"] td:nth-child(4)');
  t.deepEqual(await running.evaluateAll((cells) => cells.map((cell) => cell.firstChild.data)), ['2,048', '2,048']);
});

inBrowser('what a page lacks is "not traced", and never idle or the whole run', async (t) => {
  const { column, row } = fast.kernels[0].tile;
  await finish(mixedGraph({ trace: file('tile.arrow'), traceTiles: `${column},${row}` }));
  await finish(mixedGraph({ trace: file('kinds.arrow'), traceKinds: ['transfer'] }));
  const cases = [
    ['tile.arrow', { from: 100 }, /Tiles other than .* are not traced/, 2],
    ['kinds.arrow', { to: 900 }, /Not traced: kernel, stall/, 3],
    ['fast.arrow', { maxEvents: 50 }, /The page has events only from 0 to/, 0],
  ];
  for (const [trace, options, scope, untraced] of cases) {
    const { page, tab } = await open(t, trace, undefined, options);
    await tab('Statistics');
    t.regex(await visible(page, '.note.wide').innerText(), scope);
    t.is(await visible(page, '[aria-label=Cores] tr:has-text("not traced")').count(), untraced, trace);
  }
});

inBrowser('the filter keeps to the selected net, finds whole values in any column, and marks them', async (t) => {
  const { page, tab } = await open(t, 'fast.arrow');
  const rows = rowsOf(await readTrace(file('fast.arrow'))).filter(({ kind }) => kind !== 'kernel_start');
  const matches = async (text, column = 'Any') => {
    await page.getByLabel('Column').selectOption(column);
    await page.getByLabel('Filter events').fill(text);
    return Number(/([\d,]+) matches/.exec(await page.locator('.events [role=status]').innerText())[1].replace(',', ''));
  };
  await tab('Events');
  const { start } = rows.find(({ kind }) => kind === 'kernel');
  t.is(await matches(`${start}`, 'Cycle'), rows.filter((row) => row.start === start).length);
  t.is(await matches('128', 'Value'), rows.filter(({ kind, value }) => value === 128 && kind !== 'main').length);
  t.true((await matches('0')) < rows.length / 4);
  const all = await matches('transfer');

  await tab('Graph');
  await page.getByRole('row', { name: /^middle/ }).click();
  await tab('Events');
  t.true((await matches('transfer')) < all);
  await page.getByLabel('Only matches').check();
  const lines = await page.locator('.lines .line').allInnerTexts();
  t.true(lines.length > 0 && lines.every((line) => /transfer.*middle/s.test(line)));
  t.deepEqual([...new Set(await page.locator('.line mark').allInnerTexts())], ['transfer']);
});

inBrowser('keys work without a click, tables fit, and a large graph opens large enough to read', async (t) => {
  await traceRow('long.arrow', { kernels: 30 });
  const { page, tab } = await open(t, 'long.arrow', 'fast.arrow');
  const before = await page.locator('.plot').getAttribute('aria-label');
  await page.keyboard.press('+');
  await page.locator(`.plot:not([aria-label="${before}"])`).waitFor();
  await tab('Summary');
  const hidden = await visible(page, '.table:has([aria-label=Cores])').evaluateAll((all) =>
    all.map((table) => table.scrollWidth - table.clientWidth),
  );
  t.deepEqual(hidden, [0, 0]);
  await tab('Graph');
  await nextFrame(page);
  const { x, width } = await page.locator('g.node[aria-label=k0]').boundingBox();
  t.true(width > 100 && x > 0 && x < 500);
});

inBrowser(
  "a pruning plot has the command's warnings, the excluded layers and an axis for the divergence",
  async (t) => {
    const [model, data] = ['model.onnx', 't10k-images-idx3-ubyte.gz'].map((name) =>
      join(root, 'examples', 'fashion', name),
    );
    const [excluded] = (await inspectModel(model)).groups[0].nodes;
    const settings = { data, limit: 32, fast: true, ratio: 0.999, excludes: [excluded], recover: 'none' };
    const { warnings } = await prune(model, { ...settings, vaiDir: file('vai'), plot: file('plot.html') });
    const page = await visit(t, file('plot.html'));
    const text = await page.locator('body').innerText();
    t.true(warnings.length > 0);
    for (const part of [...warnings, 'not held out', `kept whole: ${excluded}`]) t.true(text.includes(part), part);
    t.is(await page.locator('figure').first().locator('text.second').count(), 5);
  },
);

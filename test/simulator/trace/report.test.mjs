import { execSync } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import test from 'ava';
import { chromium } from 'playwright-core';
import { readTrace, writeReport } from '../../../dist/index.js';
import { espalier, root, testWith } from '../../support/index.mjs';
import { AWKWARD_NAME, finish, hangingGraph, mixedGraph, rowsOf } from './support.mjs';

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

/** Fails the test if the page throws, or asks for anything but itself. */
async function open(t, trace, other) {
  const { output } = await writeReport({
    trace: file(trace),
    other: other && file(other),
    output: file(`${randomUUID()}.html`),
  });
  browser ??= chromium.launch({ executablePath: execSync('command -v chromium').toString().trim() });
  const page = await (await browser).newPage({ viewport: { width: 1300, height: 900 } });
  const url = pathToFileURL(output).href;
  page.on('pageerror', (error) => t.fail(error.stack));
  page.on('request', (request) => t.is(request.url(), url));
  t.teardown(() => page.close());
  await page.goto(url);
  await page.locator('.plot[aria-label]').waitFor();
  return { page, tab: (name) => page.getByRole('tab', { name }).click() };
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

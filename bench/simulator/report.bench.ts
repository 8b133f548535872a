// How soon a report of a million events opens, and how long a frame takes while zooming.
import { ok } from 'node:assert';
import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { type Browser, chromium } from 'playwright-core';
import { writeReport } from '../../ts';
import { median, seconds, skip } from '../harness';
import { runPipeline } from './trace-designs';

const EVENTS = 1_000_000;
const OPEN_SECONDS = 3;
const FRAME_MILLISECONDS = 33;

/** Runs in the page: turns the wheel in and out again, and gives the milliseconds of each frame. */
const ZOOM = `(async () => {
  const plot = document.querySelector('.plot');
  const frames = [];
  for (let turn = 0; turn < 60; turn++) {
    const start = performance.now();
    plot.dispatchEvent(new WheelEvent('wheel', { deltaY: turn < 30 ? -100 : 100, clientX: 900, cancelable: true }));
    await new Promise(requestAnimationFrame);
    frames.push(performance.now() - start);
  }
  return frames;
})()`;

async function measure(browser: Browser, folder: string): Promise<void> {
  const [trace, output] = [join(folder, 'run.arrow'), join(folder, 'run.html')];
  await runPipeline({ ports: 'buffer', stages: 16, samples: 32, iterations: 8000 }, { trace });
  const writing = await seconds(async () => {
    ok((await writeReport({ trace, output, maxEvents: EVENTS })).runs[0]?.events === EVENTS);
  });
  console.log(
    `a million events: ${(statSync(output).size / 2 ** 20).toFixed(1)} MiB, written in ${writing.toFixed(2)} s`,
  );
  const page = await browser.newPage({ viewport: { width: 1600, height: 1000 } });
  const [openings, cpuTimes]: [number[], number[]] = [[], []];
  const session = await browser.newBrowserCDPSession();
  const cpuSeconds = async (): Promise<number> =>
    (await session.send('SystemInfo.getProcessInfo')).processInfo.reduce((sum, { cpuTime }) => sum + cpuTime, 0);
  for (let round = 0; round < 3; round++) {
    await page.goto('about:blank');
    const before = await cpuSeconds();
    const open = () => page.goto(pathToFileURL(output).href).then(() => page.locator('.plot[aria-label]').waitFor());
    openings.push(await seconds(open));
    cpuTimes.push((await cpuSeconds()) - before);
  }
  await page.getByRole('button', { name: 'Fold' }).click();
  const frames = (await page.evaluate(ZOOM)) as number[];
  const verdict = (value: number, target: number): string => `target ${target}: ${value <= target ? 'met' : 'MISSED'}`;
  console.log(
    `opens in ${median(openings).toFixed(2)} s (${verdict(median(openings), OPEN_SECONDS)}), with ${median(cpuTimes).toFixed(2)} s of CPU time`,
  );
  const [usual, worst] = [median(frames), Math.max(...frames)];
  console.log(
    `a frame takes ${usual.toFixed(1)} ms (at worst ${worst.toFixed(1)}; ${verdict(usual, FRAME_MILLISECONDS)})`,
  );
}

async function main(): Promise<void> {
  const executablePath = spawnSync('sh', ['-c', 'command -v chromium'], { encoding: 'utf8' }).stdout.trim();
  if (!executablePath) return skip('the report', 'chromium is not on PATH');
  const [browser, folder] = [await chromium.launch({ executablePath }), mkdtempSync(join(tmpdir(), 'espalier-'))];
  try {
    await measure(browser, folder);
  } finally {
    await browser.close();
    rmSync(folder, { recursive: true });
  }
}

void main();

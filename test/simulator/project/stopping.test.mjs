// Runs that are stopped from outside, at the worst moment.
import { existsSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { simulate } from 'espalier-aie';
import { scratch } from '../../support/index.mjs';
import { until } from '../../support/processes.mjs';
import { graph } from '../batch/support.mjs';

function spinning(t, sample) {
  const folder = scratch(t, { 'in.txt': `1\n${sample}\n` });
  return { graph, inputDir: folder, outputDir: folder, onOutput() {} };
}

test('a timeout inside malloc gives the whole report', async (t) => {
  for (let [stops, timeout] = [0, 0.05]; stops < 8; ) {
    let printed = '';
    const onOutput = (text) => {
      printed += text;
    };
    const { message, kernels } = await simulate({ ...spinning(t, -7), timeout, profile: stops % 2 === 1, onOutput });
    // A busy machine may not have come to the loop by then.
    if (!printed.includes('allocating')) timeout *= 2;
    else {
      t.regex(message, /^stopped by the timeout after \S+ s, in kernel step/);
      t.like(kernels, [{ name: 'step' }]);
      stops++;
    }
  }
});

test('a trace that grows large is announced, with the flags that limit it', async (t) => {
  const options = spinning(t, -2);
  const [trace, stop, stages] = [join(options.outputDir, 'run.arrow'), new AbortController(), []];
  const running = simulate({ ...options, trace, signal: stop.signal, onProgress: ({ stage }) => stages.push(stage) });
  await until(() => existsSync(trace));
  // A hole takes no room on the disk.
  truncateSync(trace, 2 ** 30);
  await until(() => stages.some((stage) => /the trace is over 500 MB; limit it with --trace-from/.test(stage)));
  stop.abort();
  await t.throwsAsync(running, { code: 'ABORTED' });
});

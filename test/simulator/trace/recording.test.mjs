import { join } from 'node:path';
import test from 'ava';
import { readProfile, readTrace } from '../../../dist/index.js';
import { scratch } from '../../support/index.mjs';
import { endingOf, finish, hangingGraph, mixedGraph, rowsOf, sum } from './support.mjs';

const isStall = (row) => row.kind.endsWith('_stall');
const length = (row) => row.end - row.start;

test('no way of tracing changes a cycle or a sample', async (t) => {
  const outcome = async (options) => {
    const built = mixedGraph(options);
    const { trace: _, ...result } = await finish(built);
    return { result, data: built.output.data };
  };
  const plain = await outcome({});
  for (const options of [{}, { traceData: true, traceExact: true }, { traceKinds: ['stall'], traceFrom: 100 }]) {
    t.deepEqual(await outcome({ trace: true, ...options }), plain);
  }
});

test('two buffers of a kernel in one bank show as a memory stall inside each call', async (t) => {
  const stallsWith = async (outputBanks) => {
    const buffers = (banks) => ({ buffers: banks.map((bankId) => ({ column: 24, row: 0, bankId })) });
    const constraints = {
      NodeConstraints: { scale: { tile: { column: 24, row: 0 } } },
      PortConstraints: { 'scale.in[0]': buffers([0, 1]), 'scale.out[0]': buffers(outputBanks) },
    };
    const [core, { trace }] = ['core(24,0)', await finish(mixedGraph({ trace: true, constraints }))];
    const { actors } = JSON.parse(trace.schema.metadata.get('espalier.trace.header')).design;
    const rows = rowsOf(trace).filter((row) => row.actor === core || row.kind === 'end');
    const stalls = rows.filter((row) => row.kind === 'memory_stall');
    const calls = rows.filter((row) => row.kind === 'kernel');
    t.true(stalls.every((stall) => calls.some((call) => call.start <= stall.start && stall.end <= call.end)));
    t.is(endingOf(rows).actors[actors.findIndex(({ name }) => name === core)].memoryStall, sum(stalls, length));
    return stalls.map((row) => row.value);
  };
  // Half a cycle for each 32 of the buffer's 128 bytes.
  t.deepEqual(await stallsWith([0, 1]), Array(6).fill(2));
  t.deepEqual(await stallsWith([2, 3]), []);
});

test("each core's running, stalled and idle cycles add up to the run, however it ends", async (t) => {
  const runs = {
    finished: mixedGraph({ trace: true }),
    exact: mixedGraph({ trace: true, traceExact: true }),
    starved: { ...mixedGraph({ trace: true }), iterations: 9 },
    timeout: mixedGraph({ trace: true, cycleTimeout: 999 }),
    deadlock: hangingGraph({ trace: true }),
  };
  for (const [name, built] of Object.entries(runs)) {
    const result = await finish(built);
    const rows = rowsOf(result.trace);
    const ending = endingOf(rows);
    t.like(ending, { status: name === 'exact' ? 'finished' : name, cycles: result.cycles });
    const { actors } = JSON.parse(result.trace.schema.metadata.get('espalier.trace.header')).design;
    for (const [index, actor] of actors.entries()) {
      if (actor.kind !== 'core') continue;
      const own = rows.filter((row) => row.actor === actor.name);
      const { running, lockStall, streamStall, cascadeStall, memoryStall, idle } = ending.actors[index];
      const stalled = lockStall + streamStall + cascadeStall + memoryStall;
      const calls = sum(own, (row) => (row.kind === 'kernel' || row.kind === 'main' ? length(row) : 0));
      t.is(running + stalled + idle, result.cycles, `${name} ${actor.name}`);
      t.is(
        sum(own.filter(isStall), (row) => row.value),
        stalled,
        `${name} ${actor.name}`,
      );
      t.is(calls, running + stalled - lockStall, `${name} ${actor.name}`);
    }
  }
});

test('the result, the trace, the profile and the event API agree', async (t) => {
  const trace = join(scratch(t), 'run.arrow');
  const { graph, input, output, iterations } = mixedGraph({ trace });
  await graph.init();
  const latency = await graph.startProfiling(input, output, 'io_stream_start_difference_cycles');
  const words = await graph.startProfiling(output, 'io_stream_running_event_count');
  await graph.run(iterations);
  await graph.wait();
  const counters = { latency: await graph.readProfiling(latency), words: await graph.readProfiling(words) };
  const result = await graph.end();
  const rows = rowsOf(await readTrace(trace));
  const transfers = (actor) => rows.filter((row) => row.kind === 'transfer' && row.actor === actor);
  t.deepEqual(counters, {
    latency: transfers('out')[0].start - transfers('in')[0].start,
    words: sum(transfers('out'), (row) => row.value / 4),
  });
  for (const { name, bytes } of result.ports)
    t.is(
      sum(transfers(name), (row) => row.value),
      bytes,
    );
  const profile = (await readProfile(trace)).toArray();
  for (const { name, calls, cycles } of result.kernels) {
    const lengths = rows.filter((row) => row.kind === 'kernel' && row.subject === name).map(length);
    const [min, max] = [Math.min(...lengths), Math.max(...lengths)];
    t.deepEqual([lengths.length, sum(lengths, Number)], [calls, cycles]);
    t.like(profile.find((row) => row.kernel === name).toJSON(), { calls, total: cycles, min, max });
  }
  const kinds = ['kernel', 'lock_stall', 'stream_stall', 'lock_acquire', 'lock_release', 'dma', 'memory_read', 'hop'];
  t.deepEqual(
    kinds.filter((kind) => !rows.some((row) => row.kind === kind)),
    [],
  );
});

test('filters keep just the events asked for, and the same totals', async (t) => {
  const traced = async (options) => rowsOf((await finish(mixedGraph({ trace: true, ...options }))).trace);
  const all = await traced({});
  const { column, row } = all.find((event) => event.kind === 'kernel' && event.subject === 'negate');
  const cases = [
    [{ traceKinds: ['stall', 'dma'] }, (event) => isStall(event) || event.kind === 'dma'],
    [{ traceFrom: 900, traceTo: 999 }, ({ start, end }) => start < 999 && (end > 900 || start >= 900)],
    [
      { traceTiles: `(${column},${row})`, traceKinds: ['transfer', 'hop'] },
      (event) => ['transfer', 'hop'].includes(event.kind) && event.column === column && event.row === row,
    ],
  ];
  for (const [options, keeps] of cases) {
    const rows = await traced(options);
    t.true(rows.length > 1);
    t.deepEqual(rows, [...all.slice(0, -1).filter(keeps), all.at(-1)]);
  }
});

test('a mistaken option is refused before the run', async (t) => {
  const cases = [
    [{ traceData: true }, /--trace-data needs a file/],
    [{ trace: true, traceKinds: ['stalls'] }, /traceKinds must be .* stall, .* not \[ 'stalls' \]/],
    [{ trace: true, traceTiles: '(1;2)' }, /expected tiles such as/],
    [{ trace: true, traceFrom: 5, traceTo: 5 }, /must come after/],
    [{ trace: scratch(t) }, /is a folder/],
  ];
  for (const [options, message] of cases) {
    await t.throwsAsync(async () => finish(mixedGraph(options)), { code: 'INVALID_ARGUMENT', message });
  }
});

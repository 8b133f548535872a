import { testWith } from '../../support/index.mjs';
import { seeded } from '../project/support.mjs';
import { SAMPLES, simulate } from './support.mjs';

const test = testWith({ commands: ['g++'] });
const POINTERS = 'auto* from = in.data(); auto* to = out.data();';
const each = (step, body) => `${POINTERS} for (int n = 0; n < ${SAMPLES}; n += ${step}) { ${body} }`;

// A core loads twice 256 bits in a cycle, and stores them once. It multiplies so many pairs of 32 bits.
for (const [device, products] of [
  ['vc1902', 8],
  ['ve2802', 16],
]) {
  test(`${device}: no kernel beats a slot or the multiplier`, async (t) => {
    const random = seeded(products);
    const cases = Array.from({ length: 10 }, () => ({ lanes: 8 << random(2), macs: random(7), passes: 1 + random(4) }));
    const bodies = cases.map(({ lanes, macs, passes }) => {
      const load = (step) => `aie::load_v<${lanes}>(from + (n + ${step * lanes}) % ${SAMPLES})`;
      const steps = Array.from({ length: macs }, (_, step) => `sum = aie::mac(sum, ${load(step + 1)}, first);`);
      const sum = `aie::accum<acc64, ${lanes}> sum; sum.from_vector(first); ${steps.join(' ')}`;
      const body = `auto first = ${load(0)}; ${sum} aie::store_v(to + n, sum.to_vector<int32>(pass));`;
      return `for (int pass = 0; pass < ${passes}; ++pass) { ${each(lanes, body)} chess_memory_fence(); }`;
    });
    const { kernels } = await simulate(t, bodies, { flags: ['--device', device] });
    for (const [index, { macs, passes }] of cases.entries()) {
      const least = passes * SAMPLES * Math.max(1 / 8, (macs + 1) / 16, macs / products);
      t.true(kernels[index].cycles >= least, `${bodies[index]}: ${kernels[index].cycles} < ${least}`);
    }
  });
}

test('a wide copy, a byte and a loop of one trip cost what they issue', async (t) => {
  const { kernels } = await simulate(t, [
    each(32, '*(aie::vector<int32, 32>*)(to + n) = *(aie::vector<int32, 32>*)(from + n);'),
    each(1, '((int8*)to)[n] = from[n];'),
    each(8, 'aie::store_v(to + n, aie::load_v<8>(from + n));'),
    each(8, 'for (int once = 0; once < 1; ++once) aie::store_v(to + n + once, aie::load_v<8>(from + n));'),
  ]);
  const [wide, bytes, plain, nested] = kernels.map(({ cycles }) => cycles);
  t.true(wide >= SAMPLES / 8, String(wide));
  t.is(Math.round(bytes / SAMPLES), 7);
  t.is(nested, plain);
});

test('a loop names its line and its limit, and restrict on a local lifts that', async (t) => {
  const through = (qualifier) => `static int32 first[${SAMPLES}], second[${SAMPLES}], *homes[] = {first, second};
    int32* ${qualifier} to = homes[in.data()[0] & 1];
    int32* ${qualifier} from = homes[in.data()[1] & 1];
    for (int n = 0; n < ${SAMPLES}; ++n) to[n] = from[n] + 1;`;
  const { loops } = await simulate(t, [through(''), through('__restrict')]);
  const [plain, restricted] = loops.toSorted((one, other) => one.line - other.line);
  t.like(plain, { line: 9, interval: 10, limit: 'latency', intervalWithoutLimit: 1, trips: SAMPLES });
  t.regex(plain.cause, /restrict/);
  t.like(restricted, { line: 15, interval: 1, limit: 'slots' });
});

test('a kernel has a range, and names the guesses in the code that ran', async (t) => {
  const bodies = [each(1, 'to[n] = from[n] + 1;'), each(1, 'to[n] = 1000 / (from[n] | 1);')];
  const { kernels, cwd } = await simulate(t, bodies);
  const [sure, unsure] = kernels;
  const width = ({ cycles, cyclesRange: [low, high] }) => (high - low) / cycles;
  t.true(sure.cyclesRange[0] < sure.cycles && sure.cycles < sure.cyclesRange[1]);
  t.true(width(unsure) > 1.5 * width(sure));
  t.deepEqual(sure.estimates, []);
  t.deepEqual(unsure.estimates, ['kernels.cc:9: an integer division runs in software, at an estimated cost']);

  for (const flag of ['--profile', '--enable-memory-check']) {
    const watched = await simulate(t, bodies, { cwd, flags: [flag] });
    t.deepEqual(
      watched.kernels.map(({ cycles }) => cycles),
      [sure.cycles, unsure.cycles],
      flag,
    );
  }
});

test('AIE-ML adds scalar floats in software, unless the compiler is told otherwise', async (t) => {
  const bodies = [each(1, 'to[n] = from[n] + 1.5f;')];
  const slow = await simulate(t, bodies, { type: 'float', flags: ['--device', 've2802'] });
  const fast = await simulate(t, bodies, { cwd: slow.cwd, flags: ['--device', 've2802', '--fast-floats'] });
  t.true(slow.kernels[0].cycles > 4 * fast.kernels[0].cycles);
  t.is(fast.kernels[0].samples, slow.kernels[0].samples);
});

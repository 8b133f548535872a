import { testWith } from '../../support/index.mjs';
import { seeded } from '../project/support.mjs';
import { SAMPLES, simulate } from './support.mjs';

const WAYS = 8;
const PRELUDE = `
  typedef int32 word_t;
  using sample_t = int32;
  template <class T> static T limited(T value, T limit) { return value > limit ? limit : value; }
  template <class V> static inline V squared(V v) { return aie::mul(v, v).template to_vector<int32>(2); }`;
const COMMENTS = ['', '// Licence: unrestricted use.\n', '/* float, restrict, chess_unroll_loop(4) */'];
const TYPES = ['int32', 'int', 'int32_t', 'word_t', 'sample_t'];

function loop(pick, count, body) {
  const counter = pick(['int', 'unsigned', 'size_t', 'long']);
  const [before, after] = pick([
    ['', ''],
    ['', 'chess_prepare_for_pipelining'],
    ['[[chess::prepare_for_pipelining]]', ''],
  ]);
  return pick([
    `${before} for (${counter} n = 0; n < ${count}; ++n) ${after} { ${body} }`,
    `${before} for (${counter} n = 0; n != ${count}; n += 1) ${after} { ${body} }`,
    `${counter} n = 0; ${before} while (n < ${count}) ${after} { ${body} n++; }`,
    `${counter} n = 0; do { ${body} } while (++n < ${count});`,
  ]);
}

const pointers = (type) => `const ${type}* from = in.data(); ${type}* to = out.data();`;

const KERNELS = {
  clip(pick) {
    const type = pick(TYPES);
    const body = pick([
      'if (from[n] > 5) to[n] = 5; else to[n] = from[n];',
      'to[n] = from[n] > 5 ? 5 : from[n];',
      `to[n] = std::min<${type}>(from[n], 5);`,
      '*to++ = limited(*from++, 5);',
      `${type} value = *(from + n); if (value > 5) value = 5; to[n] = value;`,
    ]);
    return `${pointers(type)} ${loop(pick, SAMPLES, body)}`;
  },
  square(pick) {
    const type = pick(TYPES);
    const vector = `aie::vector<${type}, 8>`;
    const [setUp, read, write] = pick([
      [pointers(type), 'aie::load_v<8>(from + 8 * n)', 'aie::store_v(to + 8 * n, y)'],
      ['auto from = aie::begin_vector<8>(in); auto to = aie::begin_vector<8>(out);', '*from++', '*to++ = y'],
      [`auto* from = (const ${vector}*)in.data(); auto* to = (${vector}*)out.data();`, 'from[n]', 'to[n] = y'],
    ]);
    const square = pick([
      'aie::mul(x, x).to_vector<int32>(2)',
      'squared(x)',
      '[&] { return aie::mul(x, x).to_vector<int32>(2); }()',
    ]);
    const body = `${pick(['auto', vector])} x = ${read}; auto y = ${square}; ${write};`;
    return `${setUp} ${loop(pick, SAMPLES / 8, body)}`;
  },
  hash(pick) {
    const type = pick(TYPES);
    const [state, sum] = pick([
      ['unsigned sum = 1;', 'sum'],
      ['struct { uint32 sum = 1; } state;', 'state.sum'],
      ['unsigned sums[2] = {0, 1};', 'sums[1]'],
    ]);
    const body = `${sum} = ${sum} * 37 + from[n]; to[n] = ${sum} ^= ${sum} >> 3;`;
    return `${pointers(type)} ${state} ${loop(pick, SAMPLES, body)}`;
  },
};

const random = seeded(16);
const pick = (choices) => choices[random(choices.length)];
const bodies = Object.values(KERNELS).flatMap((write) =>
  Array.from({ length: WAYS }, () => pick(COMMENTS) + write(pick)),
);

for (const compilers of [['g++'], ['g++', 'clang++']]) {
  testWith({ commands: compilers })(`equal kernels take equal time under ${compilers.join(' and ')}`, async (t) => {
    const runs = await Promise.all(compilers.map((compiler) => simulate(t, bodies, { compiler, prelude: PRELUDE })));
    for (const [place, name] of Object.keys(KERNELS).entries()) {
      const ways = runs.flatMap(({ kernels }) => kernels.slice(place * WAYS, (place + 1) * WAYS));
      const cycles = ways.map((way) => way.cycles);
      t.true(Math.max(...cycles) <= 1.05 * Math.min(...cycles), `${name}: ${cycles.join(' ')}`);
      t.is(new Set(ways.map((way) => way.samples)).size, 1, name);
    }
  });
}

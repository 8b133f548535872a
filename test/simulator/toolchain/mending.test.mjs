import test from 'ava';
import { addLoopNotes } from '../../../dist/simulator/toolchain/loop-hints.js';
import { orderReads } from '../../../dist/simulator/toolchain/read-order.js';
import { restrictNotes } from '../../../dist/simulator/toolchain/restrict-notes.js';
import { parse, spell } from '../../../dist/simulator/toolchain/syntax.js';
import { checkVectorCasts } from '../../../dist/simulator/toolchain/vector-casts.js';
import { seeded } from '../project/support.mjs';

const MARKER = '# 1 "kernel.cpp"\n';

function mend(body) {
  const source = `${MARKER}void kernel() { ${body} }`;
  const items = parse(source, () => true);
  const { fixed, open } = orderReads(items);
  const text = spell(source, items).slice(MARKER.length);
  const tidy = text.replace(/espalier_operand_/g, 't').replace(/^void kernel\(\) \{|\}$|\s/g, '');
  return { source, text, tidy, verdict: open.length > 0 ? 'warned' : fixed.length > 0 ? 'fixed' : 'left' };
}

test('operands get variables only where their order is open and matters', (t) => {
  const fixed = {
    'x = f(readincr(a), readincr(a));': 'auto t0 = readincr(a); auto t1 = readincr(a); x = f(t0, t1);',
    'v<int, 4> x(*p++, *p++);': 'auto t0 = p++; auto t1 = p++; v<int, 4> x(*t0, *t1);',
    'if (c) *o++ = s.pop() - s.pop(); else g();':
      'if (c) { auto t0 = s.pop(); auto t1 = s.pop(); *o++ = t0 - t1; } else g();',
    'case 1: return f(window_read(w), g(window_readincr(w)));':
      'case 1: auto t0 = window_read(w); auto t1 = window_readincr(w); return f(t0, g(t1));',
    'f(a[i], ++i);': 'auto t0 = i; auto t1 = ++i; f(a[t0], t1);',
    'while (f(get_ss(0), get_ss(0))) {}': 'while (({ auto t0 = get_ss(0); auto t1 = get_ss(0); f(t0, t1); })) {}',
    'return c && !f(*p++, *p++);': 'return c && ({ auto t0 = p++; auto t1 = p++; !f(*t0, *t1); });',
    'int y = 0, x[] = {i++ - i++};': 'int y = 0, x[] = {({ auto t0 = i++; auto t1 = i++; t0 - t1; })};',
    'g(1, c ? i++ - i++ : 0);': 'g(1, c ? ({ auto t0 = i++; auto t1 = i++; t0 - t1; }) : 0);',
    'f(i++ ? 1 : 0, x = i++);': 'auto t0 = i++; auto t1 = i++; f(t0 ? 1 : 0, x = t1);',
    'a[i++ - i++] = 0;': 'a[({ auto t0 = i++; auto t1 = i++; t0 - t1; })] = 0;',
  };
  for (const [body, expected] of Object.entries(fixed)) t.is(mend(body).tidy, expected.replace(/\s/g, ''));
  const verdicts = {
    left: [
      'f(readincr(a), readincr(b));',
      'int x[] = {readincr(a), readincr(a)};',
      'int x = readincr(a), y = readincr(a);',
      'x = c ? readincr(a) : readincr(a);',
      '*p++ = *p + 1;',
      'for (int i = 0; i < n; i++, j = i) f(window_read(w), window_read(w));',
      'f(sizeof(i++), i);',
      'puts("f(i++, i++);");',
    ],
    warned: ['f(c ? get_ss(0) : 0, get_ss(0));', 'x = (c && f(*p++, *p++)) + *p++;'],
  };
  for (const [verdict, bodies] of Object.entries(verdicts)) {
    for (const body of bodies) t.is(mend(body).verdict, verdict, body);
  }
});

test('pragmas and attributes before a loop become notes in it', (t) => {
  const noted = (text) =>
    addLoopNotes(
      text,
      () => true,
      (number) => number,
    );
  const notes = (text) =>
    [...noted(text).matchAll(/Note::(?!LoopAhead)(\w+)>\((?:static_cast<int>\(+(\w+))?/g)].map(
      ([, kind, number = '']) => kind + number,
    );
  t.deepEqual(notes('#pragma unroll(4)\n# 7 "a"\nfor (i = f(0);;) x;'), ['Unroll4']);
  t.deepEqual(notes('#pragma clang loop unroll(full)\nwhile (i) x;'), ['Unroll']);
  t.deepEqual(notes('[[using chess: prepare_for_pipelining, min_loop_count(4)]] for (;;) x;'), [
    'Pipeline',
    'LeastTrips4',
  ]);
  t.deepEqual(notes('#pragma clang loop unroll(disable)\nfor (;;) x;'), ['NoUnroll']);
});

test('a helper that steps an iterator of its caller is called in order', (t) => {
  const calls = (helper) => mend(`${helper} d = sub(next(it), next(it));`).text.match(/operand_\d+ =/g)?.length ?? 0;
  t.is(calls('auto next = [&](int) { return *it++; };'), 2);
  t.is(calls('auto next = [](auto& from) { return *from++; };'), 2);
  t.is(calls('auto next = [&](auto from) { for (int i = 0; i < 2; ++i) from++; return *from; };'), 0);
});

test('any jumble of tokens keeps its lines, and its text unless something was fixed', (t) => {
  const words = '( ) ( ) [ ] { } < > , , ; = ? : ++ ++ p p f readincr(a) if else case . :: " \' \n #'.split(' ');
  const random = seeded(1);
  for (let round = 0; round < 3000; round++) {
    const body = Array.from({ length: 1 + random(25) }, () => words[random(words.length)]).join(' ');
    const { source, text } = mend(body);
    if (text.includes('espalier_operand')) t.is(text.split('\n').length, body.split('\n').length, body);
    else t.is(MARKER + text, source);
  }
});

test('pointer casts are checked, and rounded only where they are accessed at once', (t) => {
  const checked = (body) => {
    const source = `${MARKER}${body}`;
    const items = parse(source, () => true);
    checkVectorCasts(items);
    return [...spell(source, items).matchAll(/checked_pointer<(.*?), (\w+)>\)/g)].map(
      ([, type, rounds]) => `${rounds === 'true' ? 'round' : 'warn'} ${type.replaceAll(' ', '')}`,
    );
  };
  const cases = {
    'v = *(v8int32 *)p; q = (const V *__restrict)(p + 1);': ['round v8int32', 'warn constV'],
    'return ((aie::vector<T, 8> *)p)[i] + *((V *)p + 1);': ['round aie::vector<T,8>', 'round V'],
    '*reinterpret_cast<V *>(p) = *f((V *)p);': ['round V', 'warn V'],
    'void (*g)(V *) noexcept; f(V *) x; sizeof(V *) * 2; (int8 *)p; (V **)p; (a * b)(c);': [],
  };
  for (const [body, expected] of Object.entries(cases)) t.deepEqual(checked(body), expected, body);
});

test('restrict is noted on parameters and locals, also after a long table', (t) => {
  const table = `const int table[][2] = {${'{1, 2}, '.repeat(50_000)}};`;
  const source = `${MARKER}${table} void f(int* __restrict a, int* b) { int* __restrict c = b; }`;
  const notes = restrictNotes(parse(source, () => true)).map(([, text]) => /\((\w)\)/.exec(text)[1]);
  t.deepEqual(notes.sort(), ['a', 'c']);
});

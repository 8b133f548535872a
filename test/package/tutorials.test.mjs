// Follows the README and each tutorial as a reader would, and compares what they print with what the page shows.
// With ESPALIER_UPDATE_DOCS=1 it writes what they print into the pages instead.
import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync, realpathSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { cli, root, run, scratch } from '../support/index.mjs';

const PAGES = ['README.md', ...readdirSync(join(root, 'docs', 'tutorials')).map((name) => `docs/tutorials/${name}`)];
const IS_UPDATE = Boolean(process.env.ESPALIER_UPDATE_DOCS);

/** Commands, and what they print if a `text` block follows at once. */
const STEP = /^```sh\n((?:(?!```).*\n)*)```\n(?:\n```text\n((?:(?!```).*\n)*)```\n)?/gm;
/** A link to a file of the examples, and then its code. */
const LISTING = /\]\(\.\.\/\.\.\/(examples\/\S+)\):\n\n```cpp\n((?:(?!```).*\n)*)```/g;
const NUMBER = /[-+]?\d[\d,]*(?:\.\d+)?/g;
/** A score, or a change of one, may be off by the tolerance's share of this. */
const SCORE_SCALE = 0.15;

/** The build is done, and these tests are running. Of the demo, the README shows the end. */
const SHELL = `set -e
npx() { shift; "$NODE" "$CLI" "$@"; }
npm() { [ "$*" != 'run demo' ] || { (cd "$ROOT" && "$NODE" --import=tsx scripts/demo.ts) | tail -n 3; }; }
`;

/** The pages show g++ 12's cycles. Each instruction set rounds floats in its own way, which may move a channel. */
function toleranceFor(commands) {
  if (/--data|demo/.test(commands)) return 0.15;
  if (!/ (sim|report) /.test(commands) && !/head/.test(commands)) return 0;
  const version = execFileSync('sh', ['-c', `${process.env.CXX ?? 'g++'} -dumpversion || true`], { encoding: 'utf8' });
  return version.trim() === '12' ? 0 : 0.5;
}

function agrees(printed, shown, tolerance) {
  const words = (text) => text.replace(NUMBER, '#').replace(/\s+/g, ' ').trim();
  const [ours, theirs] = [printed, shown].map((text) =>
    (text.match(NUMBER) ?? []).map((n) => Number(n.replaceAll(',', ''))),
  );
  const isNear = (value, index) =>
    Math.abs(value - theirs[index]) <= tolerance * (Math.abs(value) < 1 ? SCORE_SCALE : Math.abs(value));
  return words(printed) === words(shown) && ours.every(isNear);
}

for (const page of PAGES) {
  test(`${page} does what it shows`, async (t) => {
    const cwd = scratch(t);
    symlinkSync(join(root, 'examples'), join(cwd, 'examples'));
    const env = { NODE: process.execPath, CLI: cli, ROOT: root };
    const original = readFileSync(join(root, page), 'utf8');
    let text = original;
    for (const [listing, file, shown] of original.matchAll(LISTING)) {
      const code = readFileSync(join(root, file), 'utf8');
      if (IS_UPDATE)
        text = text.replace(listing, () => listing.replace(`\`\`\`cpp\n${shown}`, () => `\`\`\`cpp\n${code}`));
      else t.is(shown, code, file);
    }
    for (const [step, commands, shown] of original.matchAll(STEP)) {
      const { status, stdout: printed, stderr } = await run('sh', ['-c', SHELL + commands], { cwd, env });
      t.is(status, 0, `${commands}\n${stderr}`);
      const stdout = printed.replaceAll(realpathSync(cwd), '...');
      if (shown === undefined) continue;
      if (IS_UPDATE) text = text.replace(step, () => `\`\`\`sh\n${commands}\`\`\`\n\n\`\`\`text\n${stdout}\`\`\`\n`);
      else if (!agrees(stdout, shown, toleranceFor(commands)))
        t.is(stdout, shown, `${commands}\nIf the new output is right, see "Writing the manual" in CONTRIBUTING.md.`);
    }
    if (text !== original) writeFileSync(join(root, page), text);
  });
}

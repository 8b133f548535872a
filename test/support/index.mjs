import { execFile, spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import test from 'ava';

export const root = fileURLToPath(new URL('../..', import.meta.url));
export const cli = join(root, 'dist', 'cli', 'main.js');
export const python = process.env.ESPALIER_PYTHON ?? 'python3';

export const shared = (...parts) => join(root, '..', 'shared', ...parts);

/** Runs a program, and resolves to `{status, stdout, stderr}` however it ends. */
export function run(command, args, { env, ...options } = {}) {
  return new Promise((resolve) => {
    const settings = { maxBuffer: 1 << 28, env: { ...process.env, ...env }, ...options };
    execFile(command, args, settings, (error, stdout, stderr) => {
      resolve({ status: error ? (error.code ?? error.signal) : 0, stdout, stderr });
    });
  });
}

/** Runs the command line. With `--json`, the result has the parsed object as `json`. */
export async function espalier(args, options) {
  const result = await run(process.execPath, [cli, ...args], options);
  return args.includes('--json') && result.stdout !== '' ? { ...result, json: JSON.parse(result.stdout) } : result;
}

/** A folder that holds `files` (relative path to content) and goes away after the test. */
export function scratch(t, files = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'espalier-'));
  t.teardown(() => rmSync(folder, { recursive: true, force: true }));
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
  return folder;
}

const FIND_MODULES = 'import sys, importlib.util as u; sys.exit(not all(map(u.find_spec, sys.argv[1:])))';

/**
 * Gives ava's `test` where everything needed is there, and a visible skip where it is not.
 * `.ci/run` sets ESPALIER_REQUIRE_PEERS, which turns the skip into a failure.
 */
export function testWith({ files = [], commands = [], pythonModules = [] }) {
  const missing = [
    ...files.filter((file) => !existsSync(file)),
    ...commands.filter((command) => spawnSync('sh', ['-c', 'command -v "$0"', command]).status !== 0),
    ...(pythonModules.length && spawnSync(python, ['-c', FIND_MODULES, ...pythonModules]).status !== 0
      ? pythonModules
      : []),
  ];
  if (missing.length === 0) return test;
  const reason = `needs ${missing.join(', ')}`;
  if (process.env.ESPALIER_REQUIRE_PEERS) return (title) => test(title, (t) => t.fail(reason));
  return (title) => test.skip(`${title} (${reason})`, () => {});
}

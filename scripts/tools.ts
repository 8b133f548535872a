import { execFileSync, spawnSync } from 'node:child_process';
import { packageRoot } from '../ts/support/installation';

/** Runs a tool in the package's root, and ends the script if it fails. npm puts its own tools on PATH. */
export function run(command: string, args: string[]): void {
  const { status, error } = spawnSync(command, args, { cwd: packageRoot, stdio: 'inherit' });
  if (error) console.error(`${command}: ${error.message}`);
  if (status !== 0) process.exit(status ?? 1);
}

/** napi always names its target to cargo. Other builds do so too, in order to share its compiled code. */
export function hostTriple(): string {
  try {
    return /^host: (.*)$/m.exec(execFileSync('rustc', ['-vV']).toString())?.[1] ?? '';
  } catch {
    console.error('Building Espalier needs Rust 1.89 or later: see https://rustup.rs');
    process.exit(1);
  }
}

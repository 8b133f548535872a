import { peers } from './queue/connection';
import { cacheFolder } from './simulator/toolchain/cache';
import { findCompiler, findProgram, runTool } from './simulator/toolchain/tools';
import { nativeFile, platform, RUNNER_FILE_NAME, version } from './support/installation';
import { addon } from './support/native';

export interface Finding {
  name: string;
  found: boolean;
  neededFor: string;
  /** What was found, or else what to do. */
  detail: string;
}

async function versionOf(command: string[]): Promise<string> {
  return (await runTool([...command, '--version'])).stdout.split('\n')[0] ?? '';
}

async function program(name: string): Promise<string> {
  const path = await findProgram(name);
  if (!path) throw new Error(`on Debian and Ubuntu, "apt install ${name}"`);
  return versionOf([path]);
}

const CHECKS: [name: string, neededFor: string, check: () => string | Promise<string>][] = [
  ['espalier', 'everything', () => addon() && `${version} on ${platform}, Node ${process.versions.node}`],
  ['runner', 'C++ projects', () => nativeFile(RUNNER_FILE_NAME)],
  ['compiler', 'C++ projects', async () => versionOf((await findCompiler()).command)],
  ['build cache', 'C++ projects', cacheFolder],
  ['gdb', '--gdb', () => program('gdb')],
  ['verilator', 'Verilog kernels', () => program('verilator')],
  ['bullmq', '--redis', () => peers() && 'installed, with ioredis'],
  ['redis-server', 'a queue on this machine', () => program('redis-server')],
];

/** Looks for everything that Espalier can use. */
export function diagnose(): Promise<Finding[]> {
  return Promise.all(
    CHECKS.map(async ([name, neededFor, check]) => {
      try {
        return { name, neededFor, found: true, detail: await check() };
      } catch (error) {
        return { name, neededFor, found: false, detail: (error as Error).message };
      }
    }),
  );
}

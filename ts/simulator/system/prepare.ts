// Turns the options about PL kernels, generators and a host into the runner's `System`.

import { rm } from 'node:fs/promises';
import { basename, join, parse } from 'node:path';
import type { Host, InstanceBody, System } from '../../support/border';
import { listOf } from '../../support/checks';
import { readConfig, type Setting } from '../../support/config-file';
import { EspalierError } from '../../support/errors';
import { packageRoot } from '../../support/installation';
import { isWithin } from '../../support/mirror';
import type { LongWork } from '../../support/progress';
import { cacheFolder } from '../toolchain/cache';
import { usersFiles } from '../toolchain/dependencies';
import type { Input } from '../toolchain/inputs';
import { findCompiler, together } from '../toolchain/tools';
import { newSocketPath } from '../traffic/rendezvous';
import { generatorOf, type Instance, parseConnectivity } from './connectivity';
import { type CompiledKernel, compileHost, compileKernel, holdsGraph } from './libraries';
import type { SystemOptions } from './options';

/** A system that has been compiled, as by `v++ -l` and `-p`. */
export interface LinkedSystem {
  settings: Setting[];
  kernels: Record<string, CompiledKernel>;
  hostLibrary?: string;
  /** The graph's own library holds the host. */
  hostHoldsGraph?: boolean;
}

interface Settings extends SystemOptions, LongWork {
  include?: string | string[];
  define?: string | string[];
  linked?: LinkedSystem;
  home?: string;
}

export interface PreparedSystem {
  request: System | undefined;
  cleanup(): Promise<void>;
}

/** Compiles the PL kernels and the host, and names the user's files that this read. Nothing if there is no system. */
export async function linkSystem(settings: Settings): Promise<{ linked: LinkedSystem; sources: string[] } | undefined> {
  const [configs, pl, host] = [listOf(settings.system), listOf(settings.pl), listOf(settings.host)];
  if (pl[0] !== undefined && configs.length === 0) {
    throw new EspalierError(
      'INVALID_ARGUMENT',
      `${basename(pl[0])}: a PL kernel needs --system to say how it is connected`,
    );
  }
  if (configs.length + host.length === 0) return undefined;
  const linked: LinkedSystem = { settings: (await Promise.all(configs.map(readConfig))).flat(), kernels: {} };
  linked.hostHoldsGraph = await holdsGraph(host);
  const hasOwnLibrary = host.length > 0 && !linked.hostHoldsGraph;
  const inputs: Input[][] = [];
  const how = {
    include: listOf(settings.include),
    define: listOf(settings.define),
    onInputs: inputs.push.bind(inputs),
  };
  const compiled = parseConnectivity(linked.settings).instances.filter(({ kernel }) => !generatorOf(kernel));
  const names = [...new Set(compiled.map(({ kernel }) => kernel))];
  const [hostLibrary, ...kernels] = await together<string | CompiledKernel | undefined>(settings.signal, [
    async (signal) => (hasOwnLibrary ? compileHost({ ...how, files: host }, signal) : undefined),
    ...names.map((name) => (signal: AbortSignal) => compileKernel(name, { ...how, files: pl }, signal)),
  ]);
  linked.hostLibrary = hostLibrary as string | undefined;
  linked.kernels = Object.fromEntries(names.map((name, index) => [name, kernels[index] as CompiledKernel]));
  const read = inputs.length > 0 ? await usersFiles(inputs.flat(), await findCompiler()) : [];
  const isUsers = (path: string): boolean =>
    ![join(packageRoot, 'crates'), cacheFolder()].some((ours) => isWithin(ours, path));
  return { linked, sources: [...configs, ...pl, ...read.filter(isUsers)] };
}

function bodyOf({ kernel, place }: Instance, linked: LinkedSystem | undefined, { pl, system }: Settings): InstanceBody {
  const generator = generatorOf(kernel);
  if (generator) return { type: 'generator', ...generator };
  const compiled = linked?.kernels[kernel];
  if (compiled) return { type: 'compiled', ...compiled };
  throw new EspalierError(
    'INVALID_GRAPH',
    `${place}: no ${(pl ?? system) ? '--pl' : '.xo'} file defines the kernel "${kernel}"`,
  );
}

function hostOf(library: string | undefined, settings: Settings): Host | undefined {
  const files = listOf(settings.host);
  const given = listOf(settings.hostArgs);
  if (library === undefined) {
    if (given.length > 0)
      throw new EspalierError(
        'INVALID_ARGUMENT',
        `"${given[0]}" is an argument for a host program, but there is no --host`,
      );
    return undefined;
  }
  // Hosts take their first argument for the xclbin, which is never opened here.
  return { library, arguments: [parse(files[0] ?? library).name, ...(given.length > 0 ? given : ['a.xclbin'])] };
}

export async function prepareSystem(
  settings: Settings,
  hasOpenPort: boolean,
  graphLibrary: string,
): Promise<PreparedSystem> {
  const linked = settings.linked ?? (await linkSystem(settings))?.linked;
  const { instances, connections } = parseConnectivity(linked?.settings ?? []);
  const placed = instances.map((one) => ({ ...one, body: bodyOf(one, linked, settings) }));
  const host = hostOf(linked?.hostHoldsGraph ? graphLibrary : linked?.hostLibrary, settings);
  if (!host && !hasOpenPort && instances.length + connections.length === 0)
    return { request: undefined, cleanup: async () => {} };
  const socket = await newSocketPath(settings.socketDir);
  return {
    request: {
      socket,
      home: settings.home ?? process.cwd(),
      connections,
      host,
      instances: placed,
    },
    // A runner that was killed could not remove it.
    cleanup: () => rm(socket, { force: true }),
  };
}

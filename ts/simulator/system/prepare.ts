// Turns the options about PL kernels, generators and a host into the runner's `System`.

import { rm } from 'node:fs/promises';
import { basename, parse } from 'node:path';
import type { Host, InstanceBody, System } from '../../support/border';
import { listOf } from '../../support/checks';
import { readConfig, type Setting } from '../../support/config-file';
import { EspalierError } from '../../support/errors';
import type { LongWork } from '../../support/progress';
import { together } from '../toolchain/tools';
import { newSocketPath } from '../traffic/rendezvous';
import { generatorOf, type Instance, parseConnectivity } from './connectivity';
import { type CompiledKernel, compileHost, compileKernel } from './libraries';
import type { SystemOptions } from './options';

/** What `v++ -l` and `-p` have recorded, in place of sources. */
export interface LinkedSystem {
  settings: Setting[];
  kernels: Record<string, CompiledKernel>;
  hostLibrary?: string;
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

async function bodyOf({ kernel, place }: Instance, settings: Settings, signal: AbortSignal): Promise<InstanceBody> {
  const generator = generatorOf(kernel);
  if (generator) return { type: 'generator', ...generator };
  const sources = { files: listOf(settings.pl), include: listOf(settings.include), define: listOf(settings.define) };
  const compiled = settings.linked?.kernels[kernel] ?? (await compileKernel(kernel, sources, signal));
  if (compiled) return { type: 'compiled', ...compiled };
  throw new EspalierError(
    'INVALID_GRAPH',
    `${place}: no ${settings.linked ? '.xo' : '--pl'} file defines the kernel "${kernel}"`,
  );
}

async function hostOf(settings: Settings): Promise<Host | undefined> {
  const files = listOf(settings.host);
  const sources = { files, include: listOf(settings.include), define: listOf(settings.define) };
  const library =
    settings.linked?.hostLibrary ?? (files.length > 0 ? await compileHost(sources, settings.signal) : undefined);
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

export async function prepareSystem(settings: Settings, hasOpenPort: boolean): Promise<PreparedSystem> {
  const [firstKernel] = listOf(settings.pl);
  if (firstKernel !== undefined && listOf(settings.system).length === 0) {
    throw new EspalierError(
      'INVALID_ARGUMENT',
      `${basename(firstKernel)}: a PL kernel needs --system to say how it is connected`,
    );
  }
  const lines = settings.linked?.settings ?? (await Promise.all(listOf(settings.system).map(readConfig))).flat();
  const { instances, connections } = parseConnectivity(lines);
  const [host, ...bodies] = (await together<unknown>(settings.signal, [
    (signal) => hostOf({ ...settings, signal }),
    ...instances.map((instance) => (signal: AbortSignal) => bodyOf(instance, settings, signal)),
  ])) as [Host | undefined, ...InstanceBody[]];
  if (!host && !hasOpenPort && instances.length + connections.length === 0)
    return { request: undefined, cleanup: async () => {} };
  const socket = await newSocketPath(settings.socketDir);
  return {
    request: {
      socket,
      home: settings.home ?? process.cwd(),
      connections,
      host,
      instances: instances.map((one, index) => ({ ...one, body: bodies[index] as InstanceBody })),
    },
    // A runner that was killed could not remove it.
    cleanup: () => rm(socket, { force: true }),
  };
}

// Under `ulimit -v`, a worker or an allocation that finds no room ends the process, so less is asked for.
import { readFileSync } from 'node:fs';

/** The bytes of address space that are left. Infinite without a limit, and where the system does not tell. */
export function addressSpaceLeft(): number {
  try {
    const limit = /^Max address space\s+(\d+)/m.exec(readFileSync('/proc/self/limits', 'utf8'))?.[1];
    if (limit === undefined) return Infinity;
    const used = /^VmSize:\s+(\d+) kB/m.exec(readFileSync('/proc/self/status', 'utf8'))?.[1];
    return Math.max(0, Number(limit) - 1024 * Number(used ?? 0));
  } catch {
    return Infinity;
  }
}

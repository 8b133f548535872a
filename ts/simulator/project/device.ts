// The runner knows the devices, which are the files of crates/simulator/array/devices.
import type { DeviceFacts } from '../../support/border';
import { cached } from '../toolchain/cache';
import { askRunner, runnerIdentity } from './runner';

/** By its own name, or by that of one of the vendor's platforms or parts. */
export async function findDevice(
  wanted: { device: string } | { platform: string },
  signal?: AbortSignal,
): Promise<DeviceFacts> {
  const { value } = await cached(['device', wanted, await runnerIdentity()], signal, async () => ({
    value: await askRunner<DeviceFacts>({ action: 'device', graph: '', library: '', ...wanted }, signal),
  }));
  return value;
}

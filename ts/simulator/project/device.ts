// The runner knows the devices, which are the files of crates/simulator/array/devices.
import { cached } from '../toolchain/cache';
import { askRunner, runnerIdentity } from './runner';

interface Device {
  name: string;
  /** `__AIE_ARCH__`. */
  architecture: number;
}

/** By its own name, or by that of one of the vendor's platforms or parts. */
export async function findDevice(
  wanted: { device: string } | { platform: string },
  signal?: AbortSignal,
): Promise<Device> {
  const { value } = await cached(['device', wanted, await runnerIdentity()], signal, async () => ({
    value: await askRunner<Device>({ action: 'device', graph: '', library: '', ...wanted }, signal),
  }));
  return value;
}

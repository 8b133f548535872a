import { type Addon, runNative } from '../support/native';
import { type ArrayOptions, DEFAULT_DEVICE } from './options';

/** Its graphs depend on no model, so the latest are placed and routed only once. */
let latest: { key: string; target: Promise<Addon.NativeTarget> } | undefined;

export function openTarget({ device = DEFAULT_DEVICE, tiles }: ArrayOptions): Promise<Addon.NativeTarget> {
  const key = `${device} ${tiles}`;
  if (latest?.key !== key) latest = { key, target: runNative({}, (native) => native.openTarget(device, tiles)) };
  return latest.target;
}

// The manuals' Pareto file: an entry per bucket, beside our `version` and `calibration`.
import { z } from 'zod';
import { writeAtomically } from '../../../support/files';
import { readStored, storedText } from '../stored';
import { CALIBRATION_OPTIONS, type FoundSubnet, type SubnetConfig } from './options';

const MILLION = 1e6;

const storedLayer = z.object({
  dynamic_conv_module_name: z.string(),
  active_out_channel: z.int().optional(),
  active_kernel_size: z.array(z.int()).min(1).optional(),
});

const storedSubnet = z.object({
  net_id: z.string(),
  acc1: z.number(),
  macs: z.number(),
  params: z.number(),
  cycles: z.number().optional(),
  cost: z.number().optional(),
  subnet_setting: z.array(z.array(storedLayer)),
});

const calibrationFields = Object.entries(CALIBRATION_OPTIONS).map(([name, { kind }]) => [
  name,
  z.custom(kind.accepts, `expected ${kind.expected}`).optional(),
]);
const storedCalibration = z.object(Object.fromEntries(calibrationFields));

const storedConfig = z
  .object({ version: z.number().optional(), calibration: storedCalibration.optional() })
  .catchall(storedSubnet);

export function saveSubnetConfig({ subnets, calibration }: SubnetConfig, path: string): Promise<void> {
  const entries = Object.entries(subnets).map(
    ([bucket, { netId, score, macs, params, cycles, cost, subnetSetting }]) => {
      const layers = [
        ...Object.entries(subnetSetting.widths).map(([name, width]) => [
          { dynamic_conv_module_name: name, active_out_channel: width },
        ]),
        ...Object.entries(subnetSetting.kernels).map(([name, side]) => [
          { dynamic_conv_module_name: name, active_kernel_size: [side, side] },
        ]),
      ];
      const sizes = { macs: macs / MILLION, params: params / MILLION, cycles, cost };
      return [bucket, { net_id: netId, mode: 'evaluate', acc1: score, ...sizes, subnet_setting: layers }];
    },
  );
  return writeAtomically(path, storedText({ calibration, ...Object.fromEntries(entries) }));
}

export async function loadSubnetConfig(path: string): Promise<SubnetConfig> {
  const { version: _version, calibration, ...buckets } = await readStored(path, storedConfig, 'a subnet configuration');
  const subnets = Object.entries(buckets).map(([bucket, stored]): [string, FoundSubnet] => {
    const subnetSetting: FoundSubnet['subnetSetting'] = { widths: {}, kernels: {} };
    for (const layer of stored.subnet_setting.flat()) {
      const { dynamic_conv_module_name: name, active_out_channel: width, active_kernel_size: [side] = [] } = layer;
      if (width !== undefined) subnetSetting.widths[name] = width;
      if (side !== undefined) subnetSetting.kernels[name] = side;
    }
    const sizes = { macs: Math.round(stored.macs * MILLION), params: Math.round(stored.params * MILLION) };
    const { cycles, cost } = stored;
    const costs = { ...(cycles !== undefined && { cycles }), ...(cost !== undefined && { cost }) };
    return [bucket, { netId: stored.net_id, score: stored.acc1, ...sizes, ...costs, subnetSetting }];
  });
  return { subnets: Object.fromEntries(subnets), calibration };
}

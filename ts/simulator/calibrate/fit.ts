// Fits a few figures of a device to measured jobs, one figure at a time.

/** Each means something on the device or in its compiler, and differs between the vendor's releases if anything does. */
export const FITTED = [
  'timing.callCycles',
  'timing.acquireCycles',
  'timing.startCycles',
  'core.loopSetupCycles',
  'core.loopBackCycles',
  'core.overlapPercent',
  'core.registerOverlapPercent',
  'core.crowdingPercent',
  'core.bankConflictPercent',
  'core.latency.load',
  'core.latency.vector',
  'core.latency.lane',
  'core.latency.partStore',
  'core.routines.divide',
  'core.routines.floatArithmetic',
  'core.routines.floatDivide',
  'core.routines.math',
];

/** A figure changes only where that lowers the mean error by this much, so that noise moves none. */
const WORTHWHILE = 0.002;
const FIRST_STEP = 0.5;
const SMALLEST_STEP = 0.1;
const LARGEST_FIGURE = 20_000;

export type Figures = Record<string, number>;

/** Gives those of `start` that it has changed. `loss` is the mean error with some changed. */
export async function fitFigures(start: Figures, loss: (changed: Figures) => Promise<number>): Promise<Figures> {
  let changed: Figures = {};
  let best = await loss(changed);
  const idle = new Set<string>();
  for (let step = FIRST_STEP; step >= SMALLEST_STEP; step /= 2) {
    for (const [name, first] of Object.entries(start).filter(([name]) => !idle.has(name))) {
      let hasEffect = false;
      for (const sign of [1, -1]) {
        for (;;) {
          const now = changed[name] ?? first;
          const next = now + sign * Math.max(1, Math.round(Math.max(now, first) * step));
          if (next < 0 || next > (name.endsWith('Percent') ? 100 : LARGEST_FIGURE)) break;
          const tried = await loss({ ...changed, [name]: next });
          hasEffect ||= tried !== best;
          if (!(tried < best - WORTHWHILE)) break;
          [changed, best] = [{ ...changed, [name]: next }, tried];
        }
      }
      if (!hasEffect) idle.add(name);
    }
  }
  return changed;
}

export function figureAt(device: object, name: string): number {
  return name.split('.').reduce<unknown>((part, field) => Reflect.get(Object(part), field), device) as number;
}

/** A device file: `base` with these figures. */
export function withFigures(base: object, figures: Figures): object {
  const file = structuredClone(base);
  for (const [name, value] of Object.entries(figures)) {
    const path = name.split('.');
    const last = path.pop() ?? '';
    const holder = path.reduce((part, field) => {
      if (!Object.hasOwn(part, field)) Reflect.set(part, field, {});
      return Reflect.get(part, field);
    }, file);
    Reflect.set(holder, last, value);
  }
  return { version: 1, ...file };
}

import { html } from './dom';
import type { Look } from './series';

/** `color` is a variable of the style sheet, and `value` says what an event's value counts. */
export const LOOKS: Record<Look, { name: string; color: string; value?: string }> = {
  kernel: { name: 'Running', color: 'running', value: 'call' },
  main: { name: 'Between calls', color: 'main' },
  lock_stall: { name: 'Lock stall', color: 'lock-stall', value: 'stalled' },
  stream_stall: { name: 'Stream stall', color: 'stream-stall', value: 'stalled' },
  cascade_stall: { name: 'Cascade stall', color: 'cascade-stall', value: 'stalled' },
  memory_stall: { name: 'Memory stall', color: 'memory-stall', value: 'stalled' },
  lock_acquire: { name: 'Lock acquired', color: 'write', value: 'copy' },
  lock_release: { name: 'Lock released', color: 'read', value: 'copy' },
  held_to_write: { name: 'Held to write', color: 'write' },
  held_to_read: { name: 'Held to read', color: 'read' },
  memory_write: { name: 'Memory write', color: 'write', value: 'bytes' },
  memory_read: { name: 'Memory read', color: 'read', value: 'bytes' },
  dma: { name: 'DMA', color: 'dma', value: 'bytes' },
  transfer: { name: 'Transfer', color: 'transfer', value: 'bytes' },
  hop: { name: 'Switch hop', color: 'transfer', value: 'bytes' },
  data: { name: 'Data', color: 'data' },
};

export function paint(look: Look): string {
  return `var(--${LOOKS[look].color})`;
}

export function swatch(color: string): HTMLElement {
  return html('i', { class: 'swatch', style: `background:${color}` });
}

export function legend(looks: Look[]): HTMLElement {
  const entries = looks.map((look) => html('span', {}, swatch(paint(look)), LOOKS[look].name));
  return html('span', { class: 'legend' }, entries);
}

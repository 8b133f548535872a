import type { Selection } from '../content';

export type Range = readonly [from: number, to: number];

/** What all views share, for both runs. */
interface Shared {
  selection: Selection | null;
  cursor: number | null;
  range: Range | null;
}

export interface View {
  element: HTMLElement;
  /** Called while it is visible, after each change of the state. */
  update?(): void;
}

export const state: Shared = { selection: null, cursor: null, range: null };

const listeners: ((changed: Partial<Shared>) => void)[] = [];

export function setState(changed: Partial<Shared>): void {
  Object.assign(state, changed);
  for (const listener of listeners) listener(changed);
}

export function onChange(listener: (changed: Partial<Shared>) => void): void {
  listeners.push(listener);
}

export function isSelected(selection: Selection | undefined): boolean {
  return selection !== undefined && selection.type === state.selection?.type && selection.key === state.selection.key;
}

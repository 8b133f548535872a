// What the graph and the array share: a drawing that pans and zooms, beside the details of the selection.

import type { Selection } from '../content';
import { percent } from '../format';
import { button, type Child, clamp, html, show, svg } from './dom';
import { inspect } from './inspector';
import { LOOKS, paint } from './looks';
import type { Run } from './run';
import { setState, state, type View } from './state';
import { type lookAt, type Usage, usageParts } from './usage';

export interface Box {
  x: number;
  y: number;
  width: number;
  height: number;
}

export interface Drawing {
  content: Child;
  /** What Fit shows. */
  bounds: Box;
  /** Where to open a drawing that is too large to read whole. */
  start?: { x: number; y: number };
  /** The table beside it. */
  list: Required<View>;
  update(): void;
}

const LARGEST_FIT = 1.3;
/** Names of 12 pixels are then 8 high. */
const READABLE_SCALE = 0.67;
const DRAG_PIXELS = 4;

export function diagramView(run: Run, label: string, { content, bounds, start, list, update }: Drawing): View {
  const layer = svg('g', {}, content);
  const arrow = svg('path', { d: 'M0 0L10 5L0 10z', fill: 'context-stroke' });
  const size = { markerWidth: 9, markerHeight: 9, markerUnits: 'userSpaceOnUse' };
  const marker = svg(
    'marker',
    { id: `arrow-${label}${run.letter}`, viewBox: '0 0 10 10', refX: 9, refY: 5, orient: 'auto', ...size },
    arrow,
  );
  layer.style.setProperty('--arrow', `url(#${marker.id})`);
  const canvas = svg('svg', { 'aria-label': label }, marker, layer);
  const camera = { x: 0, y: 0, scale: 1, moved: false };
  const place = (): void =>
    layer.setAttribute('transform', `translate(${camera.x} ${camera.y}) scale(${camera.scale})`);
  const showAll = (): void => {
    const { width, height } = canvas.getBoundingClientRect();
    const scale = Math.min(LARGEST_FIT, (width - 24) / bounds.width, (height - 24) / bounds.height);
    if (!(scale > 0)) return;
    const [x, y] = [
      width / 2 - (bounds.x + bounds.width / 2) * scale,
      height / 2 - (bounds.y + bounds.height / 2) * scale,
    ];
    Object.assign(camera, { x, y, scale, moved: false });
    place();
  };
  const open = (): void => {
    showAll();
    if (!start || camera.scale >= READABLE_SCALE) return;
    const [scale, fitsInHeight] = [READABLE_SCALE, bounds.height * READABLE_SCALE <= canvas.clientHeight];
    const middle = fitsInHeight ? bounds.y + bounds.height / 2 : start.y;
    Object.assign(camera, { x: 12 - start.x * scale, y: canvas.clientHeight / 2 - middle * scale, scale });
    place();
  };
  const zoom = (factor: number, x = canvas.clientWidth / 2, y = canvas.clientHeight / 2): void => {
    const scale = clamp(camera.scale * factor, 0.01, 4);
    const grown = scale / camera.scale;
    Object.assign(camera, { x: x - (x - camera.x) * grown, y: y - (y - camera.y) * grown, scale, moved: true });
    place();
  };
  /** Brings the selection into sight, where it lies outside or is too small to read. */
  const reveal = (): void => {
    const chosen = layer.querySelector<SVGGElement>('.selected');
    if (!chosen || canvas.clientWidth === 0) return;
    const { x, y, width, height } = chosen.getBBox();
    const [middleX, middleY] = [x + width / 2, y + height / 2];
    const isWithin = (pixel: number, size: number): boolean => pixel >= 0 && pixel <= size;
    const isInSight =
      isWithin(camera.x + middleX * camera.scale, canvas.clientWidth) &&
      isWithin(camera.y + middleY * camera.scale, canvas.clientHeight);
    if (isInSight && camera.scale >= READABLE_SCALE) return;
    const scale = camera.scale < READABLE_SCALE ? 1 : camera.scale;
    const [left, top] = [canvas.clientWidth / 2 - middleX * scale, canvas.clientHeight / 2 - middleY * scale];
    Object.assign(camera, { x: left, y: top, scale, moved: true });
    place();
  };
  const onWheel = (event: WheelEvent): void => {
    event.preventDefault();
    const { left, top } = canvas.getBoundingClientRect();
    zoom(Math.exp(-event.deltaY / 500), event.clientX - left, event.clientY - top);
  };
  canvas.addEventListener('wheel', onWheel, { passive: false });
  let dragged = 0;
  canvas.addEventListener('pointerdown', () => {
    dragged = 0;
  });
  canvas.addEventListener('pointermove', (event) => {
    if (event.buttons === 0) return;
    dragged += Math.abs(event.movementX) + Math.abs(event.movementY);
    if (dragged < DRAG_PIXELS) return;
    canvas.setPointerCapture(event.pointerId);
    Object.assign(camera, { x: camera.x + event.movementX, y: camera.y + event.movementY, moved: true });
    place();
  });
  canvas.addEventListener('click', (event) => {
    if (event.target === canvas && dragged < DRAG_PIXELS) setState({ selection: null });
  });

  const controls = [
    button('+', () => zoom(1.4), 'Zoom in'),
    button('−', () => zoom(1 / 1.4), 'Zoom out'),
    button('Fit', () => {
      showAll();
      camera.moved = true;
    }),
  ];
  const stage = html('div', { class: 'stage' }, canvas, html('div', { class: 'controls' }, controls));
  new ResizeObserver(() => camera.moved || open()).observe(stage);
  const details = html('div', { class: 'details' });
  let revealed: Selection | null = null;
  return {
    element: html('div', { class: 'diagram' }, stage, html('aside', {}, details, list.element)),
    update: () => {
      show(details, inspect(run));
      list.update();
      update();
      if (revealed === state.selection) return;
      revealed = state.selection;
      if (!camera.moved) open();
      reveal();
    },
  };
}

export function selectable(selection: Selection, className: string, ...children: Child[]): SVGGElement {
  const select = (): void => setState({ selection });
  const onkeydown = (event: KeyboardEvent): unknown => event.key === 'Enter' && select();
  const attributes = {
    class: className,
    role: 'button',
    tabindex: 0,
    'aria-label': selection.key,
    onclick: select,
    onkeydown,
  };
  return svg('g', attributes, svg('title', {}, selection.key), children);
}

/** A bar of a core's time, under words for its state at the cursor or else for its load. */
export function usageGauge(usage: Usage | null, look: ReturnType<typeof lookAt>, { x, y, width, height }: Box): Child {
  let left = x;
  const parts = (usage ? usageParts(usage) : []).map((part) => {
    const partWidth = Math.min((width * part.cycles) / (usage?.whole || 1), x + width - left);
    left += partWidth;
    return svg('rect', { x: left - partWidth, y, width: Math.max(partWidth, 0), height, fill: paint(part.look) });
  });
  const atCursor = state.cursor !== null && state.range === null;
  const load = usage ? `${percent(usage.running, usage.whole)} busy` : 'Not traced';
  const isActive = look !== 'idle' && look !== 'untraced';
  const words = atCursor ? (isActive ? LOOKS[look].name : { idle: 'Idle', untraced: 'Not traced' }[look]) : load;
  const style = atCursor && isActive ? `fill:${paint(look)};font-weight:700` : undefined;
  return [
    svg('rect', { class: 'track', x, y, width, height }),
    parts,
    svg('text', { class: 'minor load', x: x + width, y: y - 4, 'text-anchor': 'end', style }, words),
  ];
}

import { at, sameTile, type Tile, tileName } from '../../trace/description';
import { indices, isStuck, netSelection } from '../content';
import { bytes, percent } from '../format';
import { type Box, diagramView, selectable, usageGauge } from './diagram';
import { type Child, shortened, show, svg } from './dom';
import type { Run } from './run';
import type { View } from './state';
import { rangeIn } from './statistics';
import { numberColumn, table } from './table';
import { actorUsage, lookAt } from './usage';

const TILE = { width: 132, height: 100 };
/** Routes run in the gaps, past a switch at each tile's lower right corner. */
const GAP = 26;
const TRACKS = 5;

function boxOf({ column, row }: Tile): Box {
  return { x: column * (TILE.width + GAP), y: -row * (TILE.height + GAP), ...TILE };
}

export function arrayView(run: Run): View {
  const { design } = run;
  const placed = [...design.nodes, ...design.buffers, ...design.actors].flatMap(({ tile }) => tile ?? []);
  const used = new Map(placed.filter((tile) => tile.column >= 0).map((tile) => [tileName(tile), tile]));
  const tiles = [...used.values()].map((tile) => drawTile(run, tile));
  const nets = indices(design.nets).map((net) => drawNet(run, net));
  const list = table(
    'Buffers',
    design.buffers,
    [
      { heading: 'Buffer', cell: (buffer) => buffer.name },
      { heading: 'Tile', cell: (buffer) => tileName(buffer.tile) },
      numberColumn('Size', (buffer) => buffer.bytes * buffer.copies, bytes),
    ],
    (buffer) => ({ type: 'tile', key: tileName(buffer.tile) }),
  );
  const update = (): void => {
    for (const tile of tiles) tile.update();
    nets.forEach((element, net) => {
      element.classList.toggle('selected', run.highlight.nets.has(net));
    });
  };
  const bounds = boundsOf([...used.values(), ...design.nets.flatMap((net) => net.route)]);
  const content = [emptyTiles(run, used), tiles.map((tile) => tile.element), nets];
  return diagramView(run, 'Array', { content, bounds, list, update });
}

function boundsOf(tiles: Tile[]): Box {
  const boxes = (tiles.length > 0 ? tiles : [{ column: 0, row: 0 }]).map(boxOf);
  const extreme = (pick: (a: number, b: number) => number, axis: 'x' | 'y'): number =>
    boxes.map((box) => box[axis]).reduce((a, b) => pick(a, b));
  const [x, y] = [extreme(Math.min, 'x'), extreme(Math.min, 'y')];
  return {
    x,
    y,
    width: extreme(Math.max, 'x') - x + TILE.width + GAP,
    height: extreme(Math.max, 'y') - y + TILE.height + GAP,
  };
}

function tileKind({ design }: Run, { row }: Tile): string {
  if (row >= 0) return 'core';
  return row >= -design.device.memoryRows ? 'memory' : 'interface';
}

function emptyTiles(run: Run, used: Map<string, Tile>): Child {
  const { columns, rows, memoryRows } = run.design.device;
  const drawn: Child[] = [];
  for (let column = 0; column < columns; column++) {
    for (let row = -memoryRows - 1; row < rows; row++) {
      const [name, box] = [tileName({ column, row }), boxOf({ column, row })];
      if (used.has(name)) continue;
      const shape = svg('rect', { class: 'shape', ...box, rx: 6 });
      const label = svg('text', { class: 'minor', x: box.x + 8, y: box.y + 16 }, name);
      drawn.push(svg('g', { class: `tile empty ${tileKind(run, { column, row })}` }, shape, label));
    }
  }
  return drawn;
}

function drawTile(run: Run, tile: Tile): { element: Child; update(): void } {
  const { design } = run;
  const [box, kind] = [boxOf(tile), tileKind(run, tile)];
  const here = (item: { tile: Tile | null }): boolean => item.tile !== null && sameTile(item.tile, tile);
  const nodes = indices(design.nodes).filter((node) => here(at(design.nodes, node)));
  const names = nodes.map((node) => shortened(at(design.nodes, node).name, 16));
  const room = kind === 'interface' ? 5 : 2;
  const lines = names.length > room ? [...names.slice(0, room - 1), `and ${names.length - room + 1} more`] : names;
  const core = design.actors.findIndex((actor) => actor.kind === 'core' && here(actor));
  const [left, width] = [box.x + 8, TILE.width - 16];

  const buffers = design.buffers.filter(here);
  const held = buffers.reduce((sum, buffer) => sum + buffer.bytes * buffer.copies, 0);
  const capacity = kind === 'core' ? Math.max(design.device.memoryBytes, held) : held;
  let filled = left;
  const blocks = buffers.map((buffer) => {
    const blockWidth = Math.max(2, (width * buffer.bytes * buffer.copies) / capacity);
    filled += blockWidth;
    const title = svg('title', {}, `${buffer.name}: ${buffer.copies} × ${bytes(buffer.bytes)}`);
    return svg(
      'rect',
      { class: 'block', x: filled - blockWidth, y: box.y + 87, width: blockWidth - 0.5, height: 6 },
      title,
    );
  });
  const gauge = svg('g');
  const element = selectable(
    { type: 'tile', key: tileName(tile) },
    `tile ${kind}`,
    svg('rect', { class: 'shape', ...box, rx: 6 }),
    svg('text', { class: 'minor', x: left, y: box.y + 16 }, `${tileName(tile)}${kind === 'core' ? '' : ` ${kind}`}`),
    lines.map((line, index) => svg('text', { class: 'name', x: left, y: box.y + 31 + 14 * index }, line)),
    gauge,
    held > 0 && [
      svg(
        'text',
        { class: 'minor', x: left, y: box.y + 83 },
        `${bytes(held)}${kind === 'core' ? `, ${percent(held, capacity)}` : ''}`,
      ),
      svg('rect', { class: 'track', x: left, y: box.y + 87, width, height: 6 }),
      blocks,
    ],
  );
  const update = (): void => {
    const { highlight } = run;
    element.classList.toggle(
      'selected',
      highlight.tile === tileName(tile) || nodes.some((node) => highlight.nodes.has(node)),
    );
    if (core < 0 || !design.timed) return;
    const activity = at(run.seriesOf, core).filter(
      (series) => series.isStall || ['kernel', 'main'].includes(series.look),
    );
    const look = lookAt(run, core, activity);
    show(gauge, usageGauge(actorUsage(run, core, rangeIn(run)), look, { x: left, y: box.y + 62, width, height: 7 }));
  };
  return { element, update };
}

function drawNet(run: Run, net: number): SVGGElement {
  const { design } = run;
  const { from, to, route } = at(design.nets, net);
  const [source, sink] = [from, to].map((port) => at(design.nodes, at(design.ports, port).node).tile);
  // The branches of a broadcast share a track, as they share their wires.
  const shift = (((from % TRACKS) - (TRACKS - 1) / 2) * (GAP - 8)) / (TRACKS - 1);
  let points: number[][] = [];
  if (route.length > 0) {
    const switches = route
      .map(boxOf)
      .map(({ x, y }) => [x + TILE.width + GAP / 2 + shift, y + TILE.height + GAP / 2 + shift]);
    const socket = ({ x, y }: Box, inset: number): number[][] => [
      [x + TILE.width, y + TILE.height - inset + shift],
      [x + TILE.width + GAP / 2 + shift, y + TILE.height - inset + shift],
    ];
    // A route that goes north from a tile, or comes from there, has no need to visit the corner below.
    const skipsCorner = (end: number, beside: number): boolean =>
      (route[beside]?.row ?? Number.POSITIVE_INFINITY) > at(route, end).row;
    const last = route.length - 1;
    const corners = switches.slice(Number(skipsCorner(0, 1)), route.length - Number(skipsCorner(last, last - 1)));
    points = [...socket(boxOf(at(route, 0)), 14), ...corners, ...socket(boxOf(at(route, last)), 36).reverse()];
  } else if (source && sink && !sameTile(source, sink)) {
    points = directLink(boxOf(source), boxOf(sink), shift);
  }
  const d = points.map(([x, y], index) => `${index === 0 ? 'M' : 'L'}${x} ${y}`).join('');
  const kind = route.length > 0 ? 'stream' : at(design.ports, to).kind;
  return selectable(
    netSelection(design, net),
    `net ${kind}${isStuck(run.data, net) ? ' stuck' : ''}`,
    svg('path', { class: 'reach', d }),
    svg('path', { class: 'wire', d }),
  );
}

/** From edge to edge, for shared memory and cascades. */
function directLink(from: Box, to: Box, shift: number): number[][] {
  const [across, down] = [to.x - from.x, to.y - from.y];
  const inside = Math.min(TILE.width / 2 / Math.abs(across), TILE.height / 2 / Math.abs(down));
  const [x, y] = [
    from.x + TILE.width / 2 + (across === 0 ? 2 * shift : 0),
    from.y + TILE.height / 2 + (across === 0 ? 0 : 2 * shift - 20),
  ];
  return [inside, 1 - inside].map((share) => [x + across * share, y + down * share]);
}

import { basename } from 'node:path';
import type { PrunedGroup, PruneReport } from './results';
import type { CurvePoint, Sensitivity } from './sensitivity';
import type { Study } from './study';
import { groupLabel, summaryRows } from './summary';

const [WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [260, 140, 42, 18, 10, 22];
const DECADES = 4;

const STYLE = `
:root { color-scheme: light dark; --ink: #1d2733; --faint: #66727f; --line: #dde2e8; --kept: #2166ac; --cut: #c2571a }
@media (prefers-color-scheme: dark) { :root { --ink: #e6eaef; --faint: #9aa6b2; --line: #39424d; --kept: #6fb0ee; --cut: #f0a06a } }
body { font: 14px/1.45 system-ui, sans-serif; color: var(--ink); max-width: 1180px; margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.4rem } h2 { font-size: 1.1rem; margin-top: 2rem } p { color: var(--faint) }
table { border-collapse: collapse } th, td { padding: .2rem 1rem .2rem 0; text-align: right; white-space: nowrap }
th:first-child { text-align: left; font-weight: normal; max-width: 28rem; overflow: hidden; text-overflow: ellipsis }
.bar { width: min(40vw, 420px) } .bar div { height: 12px; background: var(--line) } .bar div div { background: var(--kept) }
.curves { display: grid; grid-template-columns: repeat(auto-fill, minmax(${WIDTH}px, 1fr)); gap: 1rem }
figure { margin: 0 } figcaption { overflow: hidden; text-overflow: ellipsis; white-space: nowrap }
svg text { font-size: 10px; fill: var(--faint) } svg line { stroke: var(--line) } svg circle { fill: var(--kept) }
svg polyline { fill: none; stroke: var(--kept); stroke-width: 2 } svg .cut { stroke: var(--cut); stroke-width: 2; stroke-dasharray: 4 3 }
svg .drift { stroke: var(--faint); stroke-width: 1 }`;

export function plotPage(study: Study, report: PruneReport, sensitivity?: Sensitivity, front = ''): string {
  const summary = summaryRows(report).map(
    ([name, ...cells]) => `<tr><th>${name}</th>${cells.map((cell) => `<td>${cell}</td>`).join('')}</tr>`,
  );
  return page(
    'Pruning',
    study,
    `<p>Method: ${report.method}. Recovery: ${report.recover}.</p>
<table>${summary.join('')}</table>${front}
<h2>Channels kept</h2>${widthsTable(report.groups)}
${sensitivity ? curvesSection(study, report.groups, sensitivity) : ''}`,
  );
}

/** One page with no script and nothing to fetch. */
export function page(subject: string, study: Study, body: string): string {
  const title = `${subject} of ${escaped(basename(study.model.path ?? 'a model'))}`;
  return `<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>${title}</title><style>${STYLE}</style></head><body>
<h1>${title}</h1>${body}
</body></html>\n`;
}

function widthsTable(groups: PrunedGroup[]): string {
  const widest = Math.max(...groups.map(({ channelsBefore }) => channelsBefore));
  const rows = groups.map(({ nodes, channelsBefore: before, channelsAfter: after }) => {
    const bar = `<div style="width:${(100 * before) / widest}%"><div style="width:${(100 * after) / before}%"></div></div>`;
    return `<tr><th title="${escaped(nodes.join('\n'))}">${labelOf(nodes)}</th><td>${after} of ${before}</td><td class="bar">${bar}</td></tr>`;
  });
  return `<table>${rows.join('\n')}</table>`;
}

function curvesSection(study: Study, groups: PrunedGroup[], { curves, baseline }: Sensitivity): string {
  const { score, samples } = baseline.measure;
  const scores = curves.flat().map((point) => point.score);
  const range = { low: Math.min(score, ...scores), high: Math.max(score, ...scores) };
  const farthest = Math.max(0, ...curves.flat().map(({ divergence = 0 }) => divergence));
  const figures = groups.map((group, index) => {
    const units = study.groups[index]?.units ?? 1;
    const points = [{ ratio: 0, units, score }, ...(curves[index] ?? [])];
    return `<figure><figcaption>${labelOf(group.nodes)}</figcaption>${chart(points, units, group, { ...range, farthest })}</figure>`;
  });
  return `<h2>Sensitivity</h2>
<p>The score${samples ? ` on ${samples} samples` : ''} against the share of one group that is removed, with all others whole. The dashed line is the share chosen.${farthest > 0 ? ` The grey line is the divergence from the original's outputs, by which a ratio is shared out, on a log scale of ${DECADES} decades.` : ''}</p>
<div class="curves">${figures.join('\n')}</div>`;
}

function chart(
  points: CurvePoint[],
  units: number,
  group: PrunedGroup,
  { low, high, farthest }: { low: number; high: number; farthest: number },
): string {
  const x = (kept: number): string => (LEFT + (1 - kept / units) * (WIDTH - LEFT - RIGHT)).toFixed(1);
  const y = (score: number): number => TOP + ((high - score) / (high - low || 1)) * (HEIGHT - TOP - BOTTOM);
  const grid = [low, (low + high) / 2, high].map(
    (score) =>
      `<line x1="${x(units)}" x2="${x(0)}" y1="${y(score)}" y2="${y(score)}"/>` +
      `<text x="${LEFT - 5}" y="${y(score) + 3}" text-anchor="end">${score.toPrecision(3)}</text>`,
  );
  const ticks = [0, 25, 50, 75, 100].map(
    (percent) =>
      `<text x="${x(units * (1 - percent / 100))}" y="${HEIGHT - 6}" text-anchor="middle">${percent}%</text>`,
  );
  const dots = points.map(
    ({ units: kept, score }) =>
      `<circle cx="${x(kept)}" cy="${y(score)}" r="3"><title>${kept} of ${units} kept: ${score.toPrecision(4)}</title></circle>`,
  );
  const line = points.map((point) => `${x(point.units)},${y(point.score)}`).join(' ');
  const drift = points.flatMap(({ units: kept, divergence }) => {
    const depth = Math.min(1, Math.log10(farthest / (divergence ?? 0)) / DECADES);
    return divergence ? [`${x(kept)},${(TOP + depth * (HEIGHT - TOP - BOTTOM)).toFixed(1)}`] : [];
  });
  const cut = x(group.kept.length);
  return `<svg viewBox="0 0 ${WIDTH} ${HEIGHT}" role="img" aria-label="Score against share removed">${grid.join('')}${ticks.join('')}
<line class="cut" x1="${cut}" x2="${cut}" y1="${TOP}" y2="${HEIGHT - BOTTOM}"/>${drift.length > 1 ? `<path class="drift" fill="none" d="M${drift.join('L')}"/>` : ''}<polyline points="${line}"/>${dots.join('')}</svg>`;
}

function labelOf(nodes: string[]): string {
  return escaped(groupLabel(nodes));
}

function escaped(text: string): string {
  return text.replace(/[&<>"]/g, (character) => `&#${character.charCodeAt(0)};`);
}

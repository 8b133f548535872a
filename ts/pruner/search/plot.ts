import { basename } from 'node:path';
import { scoreRows } from '../data/scores';
import { chart, linearAxis, logAxis, plain } from './chart';
import type { CostName, FrontPoint } from './front';
import type { PrunedGroup, PruneReport } from './results';
import type { Sensitivity } from './sensitivity';
import type { Study } from './study';
import { groupLabel, summaryRows } from './summary';

const [WIDTH, HEIGHT] = [280, 150];
const DECADES = 4;
const COST_NAMES = { cycles: 'simulated cycles', cost: 'cost', macs: 'MACs' };

const STYLE = `
:root { color-scheme: light dark; --ink: #1d2733; --faint: #66727f; --line: #dde2e8; --kept: #2166ac; --cut: #c2571a; --drift: #7b5aa6 }
@media (prefers-color-scheme: dark) { :root { --ink: #e6eaef; --faint: #9aa6b2; --line: #39424d; --kept: #6fb0ee; --cut: #f0a06a; --drift: #b79be0 } }
body { font: 14px/1.45 system-ui, sans-serif; color: var(--ink); max-width: 1180px; margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.4rem } h2 { font-size: 1.1rem; margin-top: 2rem } p { color: var(--faint) }
table { border-collapse: collapse } th, td { padding: .2rem 1rem .2rem 0; text-align: right; white-space: nowrap }
th:first-child { text-align: left; font-weight: normal; max-width: 28rem; overflow: hidden; text-overflow: ellipsis }
.bar { width: min(40vw, 420px) } .bar div { height: 12px; background: var(--line) } .bar div div { background: var(--kept) }
.curves { display: grid; grid-template-columns: repeat(auto-fill, minmax(${WIDTH}px, 1fr)); gap: 1rem }
figure { margin: 0 } figcaption { overflow: hidden; text-overflow: ellipsis; white-space: nowrap }
svg text { font-size: 10px; fill: var(--faint) } svg line { stroke: var(--line) } svg circle { fill: var(--kept) }
svg polyline { fill: none; stroke: var(--kept); stroke-width: 2 } svg .cut { stroke: var(--cut); stroke-width: 2; stroke-dasharray: 4 3 }
svg path.second { fill: none; stroke: var(--drift) } svg text.second { fill: var(--drift) }
svg .minor { fill: var(--faint) } svg .chosen { fill: var(--cut) } .front { max-width: 760px }
.warning { color: var(--ink); border-left: 4px solid var(--cut); padding: .3rem .8rem }`;

export function plotPage(study: Study, report: PruneReport, sensitivity?: Sensitivity, front = ''): string {
  const { excludes = [] } = study.options;
  return page(
    'Pruning',
    study,
    `${report.heldOut === false ? warning('the scores are not held out: they come from the data that ranking and recovery learnt from') : ''}
<p>Method: ${report.method}. Recovery: ${report.recover}.</p>
<table>${rowsOf(summaryRows(report))}</table>${report.scores ? `<h2>Outputs</h2><table>${rowsOf(scoreRows(report.scores))}</table>` : ''}${front}
<h2>Channels kept</h2>${widthsTable(report.groups)}
${excludes.length > 0 ? `<p>Excluded, and so kept whole: ${escaped(excludes.join(', '))}.</p>` : ''}
${sensitivity ? curvesSection(study, report.groups, sensitivity) : ''}`,
  );
}

function rowsOf(rows: string[][]): string {
  const cellOf = (cell: string, column: number): string =>
    column === 0 ? `<th>${escaped(cell)}</th>` : `<td>${escaped(cell)}</td>`;
  return rows.map((row) => `<tr>${row.map(cellOf).join('')}</tr>`).join('');
}

/** One page with no script and nothing to fetch. */
export function page(subject: string, study: Study, body: string): string {
  const title = `${subject} of ${escaped(basename(study.model.path ?? 'a model'))}`;
  return `<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>${title}</title><style>${STYLE}</style></head><body>
<h1>${title}</h1>${[...new Set(study.warnings)].map(warning).join('')}${body}
</body></html>\n`;
}

function warning(text: string): string {
  return `<p class="warning">Warning: ${escaped(text)}</p>`;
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
  const y = linearAxis([score, ...curves.flat().map((point) => point.score)]);
  const x = linearAxis([0, 100], (percent) => `${percent}%`);
  const farthest = Math.max(0, ...curves.flat().map(({ divergence = 0 }) => divergence));
  const figures = groups.map((group, index) => {
    const whole = study.groups[index]?.units ?? 1;
    const removed = (units: number): number => 100 * (1 - units / whole);
    const points = [{ units: whole, score, divergence: 0 }, ...(curves[index] ?? [])];
    const drift = points.flatMap(({ units, divergence }): [number, number][] =>
      divergence ? [[removed(units), divergence]] : [],
    );
    const drawn = chart({
      name: 'Score against share removed',
      size: [WIDTH, HEIGHT],
      x,
      y,
      line: points.map(({ units, score }) => [removed(units), score]),
      dots: points.map(({ units, score }) => ({
        x: removed(units),
        y: score,
        title: `${units} of ${whole} kept: ${score.toPrecision(4)}`,
      })),
      second: farthest > 0 ? { y: logAxis(farthest, DECADES), line: drift } : undefined,
      mark: removed(group.kept.length),
    });
    return `<figure><figcaption>${labelOf(group.nodes)}</figcaption>${drawn}</figure>`;
  });
  return `<h2>Sensitivity</h2>
<p>The score${samples ? ` on ${samples} samples` : ''} against the share of one group that is removed, with all others whole. The dashed line is the share chosen.${farthest > 0 ? " The thin line, with its axis on the right, is the divergence from the original's outputs, by which a ratio is shared out." : ''}</p>
<div class="curves">${figures.join('\n')}</div>`;
}

export function frontSection(points: FrontPoint[], costName: CostName): string {
  const name = `Score against ${COST_NAMES[costName]}`;
  const drawn = chart({
    name,
    size: [560, 300],
    x: linearAxis(points.map(({ cost }) => cost)),
    y: linearAxis(points.map(({ score }) => score)),
    xName: COST_NAMES[costName],
    line: points
      .filter(({ front }) => front)
      .toSorted((a, b) => a.cost - b.cost)
      .map(({ cost, score }) => [cost, score]),
    dots: points.map(({ cost, macs, score, front, chosen }) => ({
      x: cost,
      y: score,
      title: `${plain(cost)} ${costName}, ${plain(macs)} MACs: ${score.toPrecision(4)}`,
      look: chosen ? 'chosen' : front ? undefined : 'minor',
    })),
  });
  return `<h2>${name}</h2>
<p>The line joins the models that no cheaper one matches.${points.some(({ chosen }) => chosen) ? ' The large dot is the one chosen.' : ''}</p>
<div class="front">${drawn}</div>`;
}

function labelOf(nodes: string[]): string {
  return escaped(groupLabel(nodes));
}

function escaped(text: string): string {
  return text.replace(/[&<>"]/g, (character) => `&#${character.charCodeAt(0)};`);
}

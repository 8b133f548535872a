// What is said about the score of each output.
import type { OutputScore } from '../../support/border';
import { printable, table } from '../model/text';

export type { OutputScore } from '../../support/border';

/** A model with a cache has dozens of states, of which only the worst few say anything. */
const MOST_STATES_SHOWN = 3;

function nameOf({ output, channels }: OutputScore): string {
  return channels ? `${output}[${channels.join(':')}]` : output;
}

function detailOf({ detected, top5, map50 }: OutputScore): string {
  const objects = detected && `${detected.kept} of ${detected.before} objects kept, ${detected.after} found`;
  return [objects, top5 !== undefined && `top5 ${top5.toFixed(4)}`, map50 !== undefined && `map50 ${map50.toFixed(4)}`]
    .filter(Boolean)
    .join('; ');
}

/** A heading, then a row for each output. */
export function scoreRows(scores: OutputScore[]): string[][] {
  const states = scores.filter(({ reading }) => reading === 'state').sort((a, b) => a.score - b.score);
  const hidden = states.slice(MOST_STATES_SHOWN);
  const rows = scores
    .filter((entry) => !hidden.includes(entry))
    .map((entry) => [
      ...[nameOf(entry), entry.reading, entry.metric, entry.score.toFixed(4)],
      [entry.collapsed && 'COLLAPSED', detailOf(entry)].filter(Boolean).join(': '),
    ]);
  if (hidden[0]) rows.push([`${hidden.length} more`, 'state', 'fidelity', hidden[0].score.toFixed(4), 'or higher']);
  return [['output', 'read as', 'metric', 'score', ''], ...rows];
}

export function scoresText(scores: OutputScore[]): string {
  return table(
    scoreRows(scores).map((row) => row.map(printable)),
    3,
  ).join('\n');
}

/** Collapses, and scores that say nothing. */
export function scoreWarnings(scores: OutputScore[] = []): string[] {
  const collapses = scores
    .filter(({ collapsed }) => collapsed)
    .map((entry) => {
      const { reading, metric, before, score, fidelity } = entry;
      const detail = metric === 'cosine' ? `fidelity ${fidelity.toFixed(3)}` : detailOf(entry);
      const change = `${metric} ${score.toFixed(3)}, where the original has ${Number(before.toFixed(3))}`;
      return `the output "${nameOf(entry)}" (${reading}) has collapsed: ${change}${detail && `; ${detail}`}`;
    });
  const objects = scores.flatMap(({ detected }) => detected?.before ?? []);
  const isBlind = objects.length > 0 && objects.every((count) => count === 0);
  const blind =
    'the original detects nothing in this data, so the score says nothing; check the preprocessing, or give --read';
  return [...collapses, ...(isBlind ? [blind] : [])];
}

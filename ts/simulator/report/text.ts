import type { Outcome } from '../../support/execute';
import type { ReportResult } from './index';

const MOST_CHANGES = 20;

/** What `report` and `vitis_analyzer` print. */
export function reportOutcome(result: ReportResult): Outcome {
  const { runs, comparison, changes, warnings, output } = result;
  for (const warning of warnings) console.error(warning);
  const indented = (lines: string[]): string[] => lines.map((line) => `  ${line}`);
  const more = changes.length > MOST_CHANGES ? [`and ${changes.length - MOST_CHANGES} more`] : [];
  const compared =
    changes.length > 0
      ? ['What changed:', ...indented([...changes.slice(0, MOST_CHANGES), ...more])]
      : ['Nothing changed.'];
  const lines = [
    ...runs.flatMap(({ trace, status, findings }) => [`${trace}: ${status}`, ...indented(findings)]),
    ...(runs.length > 1 ? [...comparison, ...compared] : []),
    `Wrote ${output}`,
  ];
  // Names come from the trace, and must not steer the terminal.
  return { json: result, text: lines.map((line) => line.replace(/\p{Cc}/gu, ' ')).join('\n') };
}

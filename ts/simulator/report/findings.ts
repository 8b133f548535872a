import type { PageData } from '../../support/border';
import type { Finding } from './content';
import { whyItStopped } from './hang';
import { whatLimitsIt } from './limit';

/** Why a run hung, or what limits it. The first finding is the headline. */
export function findings(run: PageData): Finding[] {
  const { status } = run.summary;
  if (status === 'deadlock' || status === 'starved') return whyItStopped(run);
  const speed = run.design.timed
    ? whatLimitsIt(run)
    : [{ text: 'Functional mode keeps the order of events, but no time.' }];
  if (status === 'finished') return speed;
  const endings: Record<string, string> = {
    crashed: 'The run crashed.',
    timeout: 'The run reached its time limit.',
    incomplete: 'The trace stops before the end of its run.',
  };
  return [{ text: endings[status] ?? `The run ended as "${status}".` }, ...speed];
}

import { randomUUID } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';

/** A mark for the environment of a process, by which all that it starts can be found, wherever they have moved. */
export function family() {
  const mark = randomUUID();
  const isMarked = (name) => {
    try {
      return /^\d+$/.test(name) && readFileSync(`/proc/${name}/environ`, 'latin1').includes(mark);
    } catch {
      return false;
    }
  };
  const members = () => readdirSync('/proc').filter(isMarked);
  return { env: { ...process.env, ESPALIER_TEST_FAMILY: mark }, members };
}

/** For a run that must come to some point before its time limit: doubles the limit until it has. Gives the last result. */
export async function withEnoughTime(attempt, isEnough) {
  for (let seconds = 0.25; ; seconds *= 2) {
    const result = await attempt(seconds);
    if (seconds > 30 || (await isEnough(result))) return result;
  }
}

/** Polls, and throws if it has not come true after a minute. */
export async function until(isTrue) {
  for (const end = Date.now() + 60_000; !(await isTrue()); await setTimeout(10)) {
    if (Date.now() > end) throw new Error(`never came true: ${isTrue}`);
  }
}

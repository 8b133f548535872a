import { EspalierError } from './errors';
import { readText } from './files';

/** One `key=value` line of a vendor-style configuration file. */
export interface Setting {
  /** In lower case; empty before the first `[section]`. */
  section: string;
  key: string;
  value: string;
  /** `file:line`, for messages. */
  place: string;
}

/** Keys repeat and their order counts, which INI libraries do not keep. */
export async function readConfig(path: string): Promise<Setting[]> {
  const settings: Setting[] = [];
  let section = '';
  for (const [index, raw] of (await readText(path)).split('\n').entries()) {
    const place = `${path}:${index + 1}`;
    const line = raw.replace(/(^|\s)#.*|^\s*;.*/, '').trim();
    const [, heading, key, value = ''] = /^(?:\[\s*([\w.-]+)\s*\]|([\w.-]+)(?:\s*=\s*(.*))?)$/.exec(line) ?? [];
    if (heading !== undefined) section = heading.toLowerCase();
    else if (key !== undefined) settings.push({ section, key, value: value.replace(/^"([^"]*)"$/, '$1'), place });
    else if (line !== '') {
      const found = JSON.stringify(line.slice(0, 60));
      throw new EspalierError('INVALID_INPUT', `${place}: expected [section] or key=value, but found ${found}`);
    }
  }
  return settings;
}

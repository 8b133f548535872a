import { cli, run } from './index.mjs';

/** Runs a shell script after `eval "$(espalier env)"`. `espalier` is a command in it. */
export function withVendorTools(script, options) {
  const setUp = 'node=$0 cli=$1; espalier() { "$node" "$cli" "$@"; }; eval "$(espalier env)"';
  return run('sh', ['-ec', `${setUp}\n${script}`, process.execPath, cli], options);
}

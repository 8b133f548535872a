// Writes the C++ side of the types that Rust shares with it. With `--check`, fails where a header is out of date.
import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { packageRoot } from '../ts/support/installation';

const HEADERS = { adf: 'include/adf/border.h', fabric: 'include/espalier/pl/abi.h' };

/** Releases of cbindgen differ in their blanks, and in the comments that they close namespaces with. */
const essence = (text: string): string => text.replace(/\/\/ namespace.*|\s/g, '');

for (const [crate, header] of Object.entries(HEADERS)) {
  const cwd = join(packageRoot, 'crates', 'simulator', crate);
  const text = execFileSync('cbindgen', ['-q', '--config', 'cbindgen.toml', 'src/border.rs'], {
    cwd,
    encoding: 'utf8',
  });
  const path = join(cwd, header);
  if (!process.argv.includes('--check')) writeFileSync(path, text);
  else if (essence(readFileSync(path, 'utf8')) !== essence(text))
    throw new Error(`${path} is out of date: npm run generate`);
}

import { createHash } from 'node:crypto';
import { join } from 'node:path';
import { readText } from '../../support/files';
import { packageRoot } from '../../support/installation';
import type { RunData } from './content';

/** A multiple of 3, so that the pieces join into one base64 text. */
const CHUNK_BYTES = 3 << 18;

export interface PackedRun {
  data: RunData;
  /** The columns of its events, gzipped. */
  columns: Buffer;
}

/** The page in pieces. Its policy lets it run our script and nothing else, and load nothing. */
export async function pageOf(runs: PackedRun[]): Promise<AsyncIterable<string>> {
  const bundled = (name: string): Promise<string> => readText(join(packageRoot, 'dist', 'simulator', 'report', name));
  const [script, style] = await Promise.all([bundled('page.js'), bundled('page.css')]);
  const hash = createHash('sha256').update(script).digest('base64');
  const policy = `default-src 'none'; script-src 'sha256-${hash}'; style-src 'unsafe-inline'; img-src data:`;
  async function* pieces(): AsyncIterable<string> {
    yield `<!doctype html>\n<html lang="en"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="${policy}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,"><title>Espalier report</title><style>${style}</style></head>
<body><noscript>This report needs JavaScript.</noscript>\n`;
    for (const { data, columns } of runs) {
      yield `<script class="run" type="application/json">${JSON.stringify(data).replaceAll('<', '\\u003c')}</script>\n`;
      yield '<script class="columns" type="application/octet-stream">';
      for (let start = 0; start < columns.length; start += CHUNK_BYTES) {
        yield columns.toString('base64', start, start + CHUNK_BYTES);
      }
      yield '</script>\n';
    }
    yield `<script>${script}</script></body></html>\n`;
  }
  return pieces();
}

// A small HTTP service on loopback. docs/guides/services.md explains it.
//
//     node examples/service/server.mjs [PORT]
//     curl localhost:8080/simulate --data-binary $'1\n2\n3\n'
//     curl localhost:8080/evaluate --data-binary @examples/fashion/model.onnx
import { mkdtemp, readFile, rm, writeFile } from 'node:fs/promises';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { evaluate, getBudget, loadModel, setBudget, simulate } from 'espalier-aie';

const LARGEST_BODY = 16 << 20;
const GRAPH = fileURLToPath(new URL('graph.cpp', import.meta.url));
const IMAGES = fileURLToPath(new URL('../fashion/t10k-images-idx3-ubyte.gz', import.meta.url));

/** @type {Record<string, number>} By `EspalierError.code`. All else is our own fault. */
const HTTP_STATUS = { INVALID_INPUT: 400, INVALID_ARGUMENT: 400, UNSUPPORTED: 422, QUEUE_FULL: 503 };

/** @type {Record<string, (body: Buffer, signal: AbortSignal) => Promise<object>>} */
const ROUTES = {
  // The body is a PLIO text file. The C++ is the service's own: never compile what a client sends.
  async 'POST /simulate'(body, signal) {
    const folder = await mkdtemp(join(tmpdir(), 'espalier-service-'));
    try {
      await writeFile(join(folder, 'in.txt'), body);
      const limits = { timeout: 10, memoryLimit: 512, signal };
      const { status, cycles } = await simulate({ graph: GRAPH, inputDir: folder, outputDir: folder, ...limits });
      const output = await readFile(join(folder, 'out.txt'), 'utf8');
      return { status, cycles, samples: output.match(/^-?\d+/gm)?.map(Number) ?? [] };
    } finally {
      await rm(folder, { recursive: true });
    }
  },

  // The body is an ONNX classifier of Fashion-MNIST.
  async 'POST /evaluate'(body, signal) {
    const model = await loadModel(body);
    try {
      const { score, samples } = await evaluate(model, { data: IMAGES, limit: 200, signal });
      return { score, samples };
    } finally {
      model.release();
    }
  },

  'GET /budget': async () => getBudget(),
};

/**
 * @param {import('node:http').IncomingMessage} request
 * @param {AbortSignal} signal
 * @returns {Promise<[status: number, answer: object]>}
 */
async function answer(request, signal) {
  const route = ROUTES[`${request.method} ${request.url}`];
  if (!route) return [404, { message: `there are ${Object.keys(ROUTES).join(', ')}` }];
  if (request.method === 'POST' && !(Number(request.headers['content-length']) <= LARGEST_BODY)) {
    return [413, { message: `the body needs a Content-Length of ${LARGEST_BODY} at most` }];
  }
  try {
    return [200, await route(Buffer.concat(await request.toArray()), signal)];
  } catch ({ code, message }) {
    return [HTTP_STATUS[code] ?? 500, { code, message }];
  }
}

// Better to tell a client at once than to keep it waiting.
setBudget({ maxQueued: 64 });

const server = createServer(async (request, response) => {
  // A client that hangs up ends its work.
  const gone = new AbortController();
  response.on('close', () => gone.abort());
  const [status, content] = await answer(request, gone.signal);
  response.writeHead(status, { 'content-type': 'application/json' }).end(`${JSON.stringify(content)}\n`);
});

server.listen(Number(process.argv[2] ?? 8080), '127.0.0.1', () => {
  console.log(`Listening on http://127.0.0.1:${server.address().port}`);
});

// Espalier holds nothing open, so the process ends once the last answer is out.
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => server.close());

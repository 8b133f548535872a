import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { cli, run, scratch } from './index.mjs';

export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

/** Starts a process that ends with the test, and resolves once it has printed `ready`. */
export function startUntil(t, ready, command, args, options) {
  const child = spawn(command, args, { stdio: ['ignore', 'pipe', 'pipe'], ...options });
  const closed = once(child, 'close');
  t.teardown(() => {
    child.kill();
    return closed;
  });
  child.printed = '';
  return new Promise((resolve, reject) => {
    for (const stream of [child.stdout, child.stderr]) {
      stream.on('data', (text) => {
        child.printed += text;
        if (ready.test(child.printed)) resolve(child);
      });
    }
    closed.then(() => reject(new Error(`${command} ended early: ${child.printed}`)), reject);
  });
}

export const PASSWORD = 'open-sesame';

/** Gives the URL of a Redis of the test's own, on loopback. `tls` names a certificate and its key. */
export async function startRedis(t, tls, { port: given, flags = [] } = {}) {
  const port = given ?? (await freePort());
  const listen = tls
    ? [
        '--port',
        0,
        '--tls-port',
        port,
        '--tls-cert-file',
        tls.cert,
        '--tls-key-file',
        tls.key,
        '--tls-auth-clients',
        'no',
      ]
    : ['--port', port];
  const args = ['--bind', '127.0.0.1', '--save', '', '--requirepass', PASSWORD, ...listen, ...flags];
  await startUntil(t, /Ready to accept/, 'redis-server', args.map(String), { cwd: scratch(t) });
  return `${tls ? 'rediss' : 'redis'}://:${PASSWORD}@127.0.0.1:${port}`;
}

export const redisCli = (url, ...words) => run('redis-cli', ['-u', url.replace('//:', '//default:'), ...words]);

/** Starts `espalier worker` in a folder of its own. */
export function startWorker(t, url, env = {}) {
  const folder = scratch(t);
  const options = { cwd: folder, env: { ...process.env, TMPDIR: folder, ...env } };
  return startUntil(t, /Taking jobs/, process.execPath, [cli, 'worker', '--redis', url, '--workers', '1'], options);
}

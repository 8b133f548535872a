// Kills, Ctrl-C and full disks. test/support/faults.mjs has the settings for a long run.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { constants } from 'node:os';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { kills, smallDisk, withSmallDisk } from '../../support/faults.mjs';
import { cli, espalier, run, scratch, testWith } from '../../support/index.mjs';
import { family, until } from '../../support/processes.mjs';
import { project } from './support.mjs';

const COMMANDS = {
  analysis: 'prune net.onnx --ratio 0.3 --data images.idx',
  search: 'prune net.onnx --ratio 0.3 --data images.idx --method one-step --num-subnet 12',
  training: 'finetune net.onnx --train images.idx --epochs 12 --batch-size 20',
};

/** All that a folder holds, but for the staged files that a kill leaves. */
function contents(folder) {
  const names = readdirSync(folder, { recursive: true }).filter((name) => !/^\.vai$|\.partial-|\.tmp/.test(name));
  return Object.fromEntries(names.map((name) => [name, readFileSync(join(folder, name), 'latin1')]));
}

/** Runs the command undisturbed elsewhere, and gives the means to hold `folder` against that. */
async function undisturbed(t, args, folder) {
  const { folder: calm } = project(t);
  const [before, start] = [{ ...contents(calm), 'out.onnx': 'an earlier result' }, performance.now()];
  t.is((await espalier(args, { cwd: calm })).status, 0);
  const [duration, after] = [performance.now() - start, contents(calm)];
  return {
    duration,
    reset() {
      rmSync(folder, { recursive: true, force: true });
      cpSync(calm, folder, { recursive: true, filter: (path) => !path.includes('.vai') });
      writeFileSync(join(folder, 'out.onnx'), before['out.onnx']);
    },
    checkWhole() {
      const left = contents(folder);
      t.like(left, { ...before, 'out.onnx': (left['out.onnx'] === after['out.onnx'] ? after : before)['out.onnx'] });
      for (const stored of Object.keys(left).filter((file) => file.startsWith('.vai'))) JSON.parse(left[stored]);
    },
    async checkRerun() {
      t.is((await espalier(args, { cwd: folder })).status, 0);
      t.deepEqual(contents(folder), after);
    },
  };
}

for (const [name, line] of Object.entries(COMMANDS)) {
  const args = [...line.split(' '), '--threads', '1', '-o', 'out.onnx'];

  testWith({ files: ['/proc/self'] })(
    `${name} that is killed, or cannot write, leaves whole files and ends as if undisturbed`,
    async (t) => {
      const cwd = scratch(t);
      const { duration, reset, checkWhole, checkRerun } = await undisturbed(t, args, cwd);
      reset();
      // A limit on the size of files fails a write halfway, as a full disk does.
      const limited = await run('sh', ['-c', 'ulimit -f 1; exec "$@"', 'sh', process.execPath, cli, ...args], { cwd });
      t.true(limited.status === 1 && /too large/i.test(limited.stderr), limited.stderr);
      checkWhole();

      const { env, members } = family();
      let struck = 0;
      for (const [signal, moment] of kills(name.length)) {
        // A run that ends before its kill does not count. It is checked, and the next is killed sooner.
        for (let wait = duration * (0.2 + 0.8 * moment); ; wait *= 0.7) {
          const child = spawn(process.execPath, [cli, ...args], { cwd, env, stdio: 'ignore' });
          const exited = once(child, 'exit');
          await Promise.race([exited, setTimeout(wait)]);
          child.kill(signal);
          const [status, endedBy] = await exited;
          await until(() => members().length === 0);
          checkWhole();
          if (status !== 0) {
            t.true(endedBy === signal || status === 128 + constants.signals[signal], `${status} ${endedBy}`);
            break;
          }
          await checkRerun();
          reset();
        }
        if (++struck % 4 > 0) continue;
        await checkRerun();
        reset();
      }
      await checkRerun();
    },
  );

  withSmallDisk(
    `${name} on a full disk leaves whole files, and ends as if undisturbed once there is room`,
    async (t) => {
      const { folder, leave, free } = smallDisk(t);
      const { reset, checkWhole, checkRerun } = await undisturbed(t, args, folder);
      for (let blocks = 0, status = 1; status !== 0; blocks += 1 + (blocks >> 2)) {
        reset();
        leave(blocks);
        const result = await espalier(args, { cwd: folder });
        status = result.status;
        t.true(status === 0 ? blocks > 0 : status === 1 && /: the disk is full/.test(result.stderr), result.stderr);
        t.log(`${blocks} free blocks: exit ${status}`);
        checkWhole();
        free();
        await checkRerun();
      }
    },
  );
}

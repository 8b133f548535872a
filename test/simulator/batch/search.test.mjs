import { getPruningRunner, OfaPruner } from 'espalier-aie';
import { project } from '../../pruner/search/support.mjs';
import { testWith } from '../../support/index.mjs';
import { startRedis, startWorker } from '../../support/redis.mjs';

testWith({ commands: ['redis-server'] })(
  'ana, one-step and once-for-all give through Redis what they give here',
  async (t) => {
    const { model, options, stored } = project(t);
    const redis = await startRedis(t);
    const worker = await startWorker(t, redis);
    const outcome = async (more) => {
      const all = { ...options, normalize: 'raw', limit: 96, seed: 4, forced: true, ...more };
      const runner = getPruningRunner(model, 'one-step', all);
      await Promise.all([runner.ana(), runner.search({ ratio: 0.4, numSubnet: 4 })]);
      const pruner = new OfaPruner(model, all);
      const supernet = await pruner.ofaModel([0.25, 0.5, 1], { divisor: 2, autoAddExcludes: false });
      const { subnets } = await pruner.runEvolutionarySearch(supernet, { iteration: 2, parentPopuSize: 4 });
      return [stored('net.sens'), stored('net_ratio_0.4.search'), subnets];
    };
    t.deepEqual(await outcome({ redis }), await outcome({}));

    const closure = getPruningRunner(model, 'iterative', { ...options, redis, evalFn: () => 1, best: 'max' });
    await t.throwsAsync(closure.ana(), { message: /with redis, your functions must be given as \{module\}/ });
    worker.kill();
    await new Promise((closed) => worker.on('close', closed));
    t.true(Number(/(\d+) jobs done/.exec(worker.printed)[1]) > 10, worker.printed);
  },
);

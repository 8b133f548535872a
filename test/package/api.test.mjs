import test from 'ava';
import * as library from '../../dist/index.js';

// Programs rely on these. More may come, but none may go.
const FUNCTIONS = `
  simulate batch expandSweep readBatch runWorker connectGenerator readTrace readProfile convertTrace writeReport
  loadModel inspectModel evaluate prune getPruningRunner getSlimModel finetune createTrainer pruneAndFinetune mapModel
  diagnose getBudget setBudget EspalierError`;

const MEMBERS = {
  Graph: `source sink fir gemm elementwise connect init run wait resume update end close cycle halted
    startProfiling readProfiling stopProfiling`,
  OfaPruner: 'ofaModel sampleSubnet train runEvolutionarySearch getStaticSubnet saveSubnetConfig loadSubnetConfig',
};

const lacking = (holder, names) =>
  names
    .trim()
    .split(/\s+/)
    .filter((name) => !(name in holder));

test('the library keeps its functions and methods, by name from ESM', (t) => {
  t.deepEqual(lacking(library, `${FUNCTIONS} version`), []);
  for (const [name, members] of Object.entries(MEMBERS))
    t.deepEqual(lacking(Reflect.get(library, name).prototype, members), [], name);
  t.deepEqual(lacking(library.getPruningRunner('model.onnx', 'iterative'), 'ana prune'), []);
  t.deepEqual(lacking(library.getPruningRunner('model.onnx', 'one-step'), 'search prune'), []);
});

// A closed loop: sends each block back in, three times over.
import { connectGenerator } from 'espalier-aie';

const generator = await connectGenerator({ inputs: ['samples'], outputs: ['doubled'] });

let block: Int32Array = Int32Array.from({ length: 32 }, (_, index) => index);
let notBeforePs = 0;
for (let round = 0; round < 3; round++) {
  await generator.send('samples', block, { last: true, notBeforePs });
  const answer = await generator.receive('doubled', 32 * 4);
  block = new Int32Array(Uint8Array.from(answer.data).buffer);
  notBeforePs = answer.timePs;
}
await generator.close();
console.log(`sum ${block.reduce((sum, value) => sum + value)}`);

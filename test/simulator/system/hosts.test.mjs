import { join } from 'node:path';
import test from 'ava';
import { simulate } from 'espalier-aie';
import { scratch } from '../../support/index.mjs';

const FILES = {
  'negate.cpp': `#include <adf.h>
    void negate(input_stream<int32>* in, output_stream<int32>* out) { writeincr(out, -readincr(in)); }`,
  'graph.cpp': `#include <adf.h>
    void negate(input_stream<int32>*, output_stream<int32>*);
    struct Top : adf::graph {
      adf::kernel k = adf::kernel::create(negate);
      adf::input_gmio in = adf::input_gmio::create("in", 64, 100);
      adf::output_gmio out = adf::output_gmio::create("out", 64, 100);
      Top() {
        adf::source(k) = "negate.cpp";
        adf::runtime<adf::ratio>(k) = 1;
        adf::connect(in.out[0], k.in[0]);
        adf::connect(k.out[0], out.in[0]);
      }
    } top;
    #if defined(__AIESIM__) || defined(__X86SIM__)
    int main() { return 1; }
    #endif`,
};

/** `control` runs the graph twice on `bo`'s first two words, and leaves the results in its next two. */
async function printedBy(t, includes, control) {
  const host = `${includes}
    #include <xrt/xrt_aie.h>
    int main(int, char** arguments) {
      xrt::aie::device device(0);
      const auto uuid = device.load_xclbin(arguments[1]);
      xrt::aie::bo bo(device, 16, xrt::bo::flags::normal, 0);
      int* words = bo.map<int*>();
      words[0] = 3, words[1] = -8;
      ${control}
      printf("%d %d", words[2], words[3]);
    }`;
  const folder = scratch(t, { ...FILES, 'host.cpp': host });
  let printed = '';
  const files = { graph: join(folder, 'graph.cpp'), host: join(folder, 'host.cpp') };
  const onOutput = (text) => {
    printed += text;
  };
  const { status, message } = await simulate({ ...files, outputDir: folder, socketDir: folder, onOutput });
  t.deepEqual([status, message], ['finished', undefined]);
  return printed;
}

test.serial("a host may include the graph's source, and control it by the ADF API", async (t) => {
  const includes = '#include "graph.cpp"\n#include <adf/adf_api/XRTConfig.h>';
  const control = `adf::registerXRT(device, uuid.get());
    top.run(2);
    top.in.gm2aie_nb(words, 8);
    top.out.aie2gm(words + 2, 8);
    top.end();`;
  t.is(await printedBy(t, includes, control), '-3 8');
});

test.serial('a host moves data through xrt::aie::buffer in a context', async (t) => {
  const control = `xrt::aie::hw_context context(device, uuid);
    xrt::graph(context, "top").run(2);
    xrt::aie::buffer in(context, "top.in"), out(device, uuid, "top.out");
    out.async(bo, XCL_BO_SYNC_BO_AIE_TO_GMIO, 8, 8);
    in.sync(bo, XCL_BO_SYNC_BO_GMIO_TO_AIE, 8, 0);
    out.wait();`;
  t.is(await printedBy(t, '', control), '-3 8');
});

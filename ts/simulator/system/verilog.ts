// Presents a Verilog module to the simulator, from the ports that Verilator reports.
import { EspalierError } from '../../support/errors';
import { blankComments } from './hls';

export const MODEL_CLASS = 'Vkernel';
const WIDEST_BITS = 512;

interface Signal {
  name: string;
  output: boolean;
  bits: number;
}

export function isVerilog(path: string): boolean {
  return /\.s?v$/i.test(path);
}

export function definesModule(source: string, name: string): boolean {
  return new RegExp(`\\bmodule\\s+${name}\\b`).test(blankComments(source));
}

function signalsOf(header: string): Signal[] {
  return [...header.matchAll(/VL_(IN|OUT)(?:8|16|64|W)?\(&?(\w+),(\d+),(\d+)/g)].map(
    ([, way, name = '', high, low]) => ({
      name,
      output: way === 'OUT',
      bits: Number(high) - Number(low) + 1,
    }),
  );
}

function describeStreams(
  signals: Signal[],
  refuse: (cause: string) => never,
): { arguments: string[]; wiring: string[] } {
  const datas = signals.filter(({ name }) => /_tdata$/i.test(name));
  if (datas.length === 0) refuse('has no AXI4-Stream port (NAME_tdata, NAME_tvalid, NAME_tready)');
  const streams = datas.map(({ name, output, bits }, index) => {
    const stream = name.slice(0, -'_tdata'.length);
    const address = (suffix: string): string => {
      const signal = signals.find((known) => known.name.toLowerCase() === `${stream}_${suffix}`.toLowerCase());
      return signal ? `&model.${signal.name}` : 'nullptr';
    };
    if (bits % 8 !== 0 || bits > WIDEST_BITS)
      refuse(`has a ${bits}-bit ${name}; streams are whole bytes, up to ${WIDEST_BITS} bits`);
    if (address('tvalid') === 'nullptr') refuse(`has ${name}, but no ${stream}_tvalid`);
    const addresses = ['tdata', 'tvalid', 'tready', 'tlast', 'tkeep', 'tstrb'].map(address);
    return {
      argument: `{"${stream}", Role::${output ? 'stream_out' : 'stream_in'}, ${bits / 8}}`,
      wiring: `{${index}, ${output}, ${bits / 8}, ${addresses.join(', ')}}`,
    };
  });
  return { arguments: streams.map((one) => one.argument), wiring: streams.map((one) => one.wiring) };
}

export interface VerilatedModel {
  /** The file that defines the module, for messages. */
  path: string;
  name: string;
  header: string;
  /** Verilator's output and its run-time library, all compiled as one. */
  sources: string[];
  /** Where `$readmemh` and `$fopen` look after the working directory. */
  dataFolders: string[];
}

export function verilogEntry({ path, name, header, sources, dataFolders }: VerilatedModel): string {
  const refuse = (cause: string): never => {
    throw new EspalierError('UNSUPPORTED', `${path}: the module ${name} ${cause}`);
  };
  const signals = signalsOf(header);
  const inputs = (pattern: RegExp): string[] =>
    signals.filter((one) => !one.output && one.bits === 1 && pattern.test(one.name)).map((one) => one.name);
  const [memoryMapped] = inputs(/_(aw|ar)(valid|ready)$/i);
  if (memoryMapped) refuse(`has the memory-mapped signal ${memoryMapped}; Espalier drives only streams in Verilog`);
  const clocks = inputs(/(^|_)a?(clk|clock)(_i)?$/i);
  if (clocks.length === 0) refuse('has no clock input (ap_clk, aclk or clk)');
  const resets = inputs(/(^|_)a?(rst|reset)(_?n)?(_?i)?$/i).map(
    (reset) => `model.${reset} = ${/n(_?i)?$/i.test(reset) ? '!' : ''}on;`,
  );
  const alwaysOn = inputs(/^ap_(start|continue|ce)$/).map((signal) => `model.${signal} = 1;`);
  const streams = describeStreams(signals, refuse);
  return `#define ESPALIER_DATA_FOLDERS ${dataFolders.map((folder) => JSON.stringify(folder)).join(', ')}
#include <espalier/pl/verilated_support.h>
${sources.map((source) => `#include "${source}"`).join('\n')}
#include <espalier/pl/verilated_kernel.h>

const espalier::pl::Kernel* espalier_pl_kernel() {
  using namespace espalier::pl;
  static const Argument arguments[] = {${streams.arguments.join(', ')}};
  const auto run = [](const Runtime* host, const void* const*) {
    verilog_host = host;
    static VerilatedContext& context = *new VerilatedContext;
    if (context.gotFinish()) return;
    context.threads(1);
    ${MODEL_CLASS}& model = *new ${MODEL_CLASS}(&context);
    ${alwaysOn.join(' ')}
    clock_model(*host, {${streams.wiring.join(', ')}},
        [&](bool high) { ${clocks.map((clock) => `model.${clock} = high;`).join(' ')} model.eval(); },
        [&]([[maybe_unused]] bool on) { ${resets.join(' ')} },
        [&] { return context.gotFinish(); });
  };
  static const Kernel kernel{arguments, ${streams.arguments.length}, run};
  return &kernel;
}
`;
}

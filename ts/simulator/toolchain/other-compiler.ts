// The vendor's compiler is built on clang, so kernels may hold what only clang++ takes.
import { CompileError } from './diagnostics';
import { type Compiler, findCompiler, findUnaskedClang } from './tools';

/** Errors of g++ that say more about g++ than about the source. */
const CLANG_ONLY =
  /ambiguous template (specialization|instantiation)|specialization in non-namespace scope|extended character .* is not valid|sorry, unimplemented|internal compiler error/;

/** Builds with the usual compiler. Where that is g++ and the source is beyond it, clang++ gets a turn. */
export async function withSuitableCompiler<T extends { warnings: string[] }>(
  attempt: (compiler: Compiler) => Promise<T>,
): Promise<T> {
  const compiler = await findCompiler();
  try {
    return await attempt(compiler);
  } catch (error) {
    if (compiler.family !== 'gcc' || !(error instanceof CompileError) || !CLANG_ONLY.test(error.message)) throw error;
    const clang = await findUnaskedClang();
    const advice = 'g++ cannot take this source, though clang++ may: install it, and set CXX=clang++';
    if (!clang) throw new CompileError(`${error.message}\n${advice}`, error.count);
    const built = await attempt(clang);
    const place = error.message.split(': error:')[0];
    return { ...built, warnings: [`${place}: g++ cannot take this, so clang++ built the project`, ...built.warnings] };
  }
}

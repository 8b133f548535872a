import { constants } from 'node:os';
import { exitStatusOf, toEspalierError } from './errors';
import type { LongWork } from './progress';
import { ProgressLine } from './progress-line';

/** What a command has to say: one object for `--json`, and the same for people. */
export interface Outcome {
  json: object;
  text: string;
  /** The run ended, but not well: exit 1. */
  failed?: boolean;
}

/** Runs a command's work, and keeps the contract on output, exit status and Ctrl-C for all commands alike. */
export async function execute(
  options: { json?: boolean },
  work: (context: Required<LongWork>) => Promise<Outcome>,
): Promise<void> {
  const controller = new AbortController();
  const progress = new ProgressLine();
  let interruptedBy: NodeJS.Signals | undefined;
  const interrupt = (signal: NodeJS.Signals): void => {
    interruptedBy = signal;
    controller.abort();
  };
  // Once only, so that a second Ctrl-C ends the process at once.
  process.once('SIGINT', interrupt).once('SIGTERM', interrupt);
  try {
    const outcome = await work({ signal: controller.signal, onProgress: progress.update });
    progress.clear();
    const printed = options.json ? JSON.stringify(outcome.json) : outcome.text;
    if (printed !== '') process.stdout.write(`${printed}\n`);
    process.exitCode = outcome.failed ? 1 : 0;
  } catch (thrown) {
    progress.clear();
    reportFailure(thrown, options.json);
  } finally {
    process.off('SIGINT', interrupt).off('SIGTERM', interrupt);
  }
  if (interruptedBy) process.exitCode = 128 + constants.signals[interruptedBy];
}

export function reportFailure(thrown: unknown, json = false): void {
  const { code, message, cause } = toEspalierError(thrown);
  // Only a fault of our own deserves a stack trace.
  process.stderr.write(`${code === 'INTERNAL' && cause instanceof Error ? cause.stack : message}\n`);
  if (json) printJsonError(code, message);
  process.exitCode = exitStatusOf(code);
}

export function printJsonError(code: string, message: string): void {
  process.stdout.write(`${JSON.stringify({ error: { code, message } })}\n`);
}

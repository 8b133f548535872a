import type { Progress } from './progress';

const LOG_INTERVAL_MILLISECONDS = 5000;

/** Shows progress on standard error: one line that is redrawn on a terminal, an occasional line in a log. */
export class ProgressLine {
  private stage = '';
  private stageStart = 0;
  private doneAtStart = 0;
  private done = 0;
  private lastLogged = 0;
  private drawn = false;

  readonly update = ({ stage, done, total }: Progress): void => {
    const now = Date.now();
    const newStage = stage !== this.stage;
    if (newStage || done < this.done) [this.stage, this.stageStart, this.doneAtStart] = [stage, now, done];
    this.done = done;
    const line = total > 0 ? `${stage}: ${done}/${total}${this.remaining(now, done, total)}` : stage;
    if (process.stderr.isTTY) {
      process.stderr.write(`\r\x1b[K${line.slice(0, (process.stderr.columns || 80) - 1)}`);
      this.drawn = true;
    } else if (newStage || now - this.lastLogged >= LOG_INTERVAL_MILLISECONDS) {
      process.stderr.write(`${line}\n`);
      this.lastLogged = now;
    }
  };

  clear(): void {
    if (this.drawn) process.stderr.write('\r\x1b[K');
    this.drawn = false;
  }

  private remaining(now: number, done: number, total: number): string {
    const elapsed = (now - this.stageStart) / 1000;
    if (elapsed < 2 || done <= this.doneAtStart) return '';
    const seconds = Math.round((elapsed * (total - done)) / (done - this.doneAtStart));
    return `, about ${seconds < 120 ? `${seconds} s` : `${Math.round(seconds / 60)} min`} left`;
  }
}
